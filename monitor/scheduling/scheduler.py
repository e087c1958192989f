"""Decide which targets to probe, and learn from what the probes find.

Invariants:
- A key returned by `choose` is busy, and is not returned again, until `release` or `cancel`.
- What is believed of a target follows from its `Learned`, so a restart loses none of it.
- No probe is made beyond the slots given. A price only ever leaves some of them empty.
"""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from monitor.scheduling import adaptive
from monitor.scheduling.beliefs import Beliefs
from monitor.scheduling.choice import Choice
from monitor.scheduling.columns import Columns
from monitor.scheduling.paced import Paced
from monitor.scheduling.paper import Cyclic, Greedy, Memoryless, RoundRobin
from monitor.scheduling.planned.policy import PricedPaced
from monitor.scheduling.policy import Policy
from monitor.scheduling.price.controller import Price
from monitor.scheduling.rates.estimates import Demands
from monitor.scheduling.selection import Queues
from monitor.scheduling.snapshot import Snapshot, take
from monitor.scheduling.types import Estimate, Learned, Observation, Spending, Terms

POLICIES: dict[str, type[Policy]] = {
    "adaptive": adaptive.Adaptive,
    "paced": Paced,
    "round-robin": RoundRobin,
    "greedy": Greedy,
    "memoryless": Memoryless,
    "cyclic": Cyclic,
}

_UNKNOWN = Learned()


class Scheduler:
    """One policy over a changing set of targets. `now` is in Unix seconds.

    With `spend` (probes a second) or `delay_goal` (seconds), a probe is made only if it is worth
    its price.

    `textbook` is for checking the paper's formulas: a repeated random draw wastes its slot,
    `greedy` knows the stated rates, and untried targets do not go first.
    """

    def __init__(
        self,
        policy: str,
        budget: int,
        tick: float,
        rng: np.random.Generator,
        *,
        spend: float | None = None,
        delay_goal: float | None = None,
        textbook: bool = False,
    ) -> None:
        if policy not in POLICIES:
            raise ValueError(f"unknown policy {policy!r}: choose from {', '.join(POLICIES)}")
        if budget < 1 or not 0 < tick < math.inf:
            raise ValueError("the budget must be at least 1, and the tick longer than zero")
        if not all(0 < value < math.inf for value in (spend, delay_goal) if value is not None):
            raise ValueError("the spend and the delay goal must be above zero")
        priced = spend is not None or delay_goal is not None
        self._budget, self._tick = budget, tick
        self._columns = columns = Columns()
        rule = PricedPaced if priced and policy == "paced" else POLICIES[policy]
        self._policy = rule(columns, budget, tick, rng, textbook)
        if (
            delay_goal and delay_goal >= 60
        ):  # under a shorter goal, changes within seconds are normal
            self._policy.doubt = min(86400.0, 100 * delay_goal)
        self._demands = Demands(columns, self._policy)
        self._price = Price(columns, self._policy, self._demands, spend, delay_goal)
        untried_first = (self._policy.untried_first or priced) and not textbook
        self._queues = Queues(columns, tick, untried_first, retries_first=priced)
        self._beliefs = Beliefs(columns, self._policy, self._demands, self._price)
        self._choice = Choice(columns, self._policy, self._queues, self._price)
        # For each busy key, what `cancel` puts back: attempted, turn, untried and requested.
        self._before_choice: dict[int, tuple[float, float, bool, float]] = {}
        self._requests = 0

    def __contains__(self, key: int) -> bool:
        return key in self._columns.rows

    def __len__(self) -> int:
        return self._columns.size

    def add(
        self,
        key: int,
        terms: Terms,
        learned: Learned,
        now: float,
        not_before: float = 0.0,
        failing: bool = False,
    ) -> None:
        columns = self._columns
        row = columns.append(key, terms, _UNKNOWN)
        last = learned.last_success
        if last is not None and last > now:  # stored by a clock that was ahead
            learned, not_before = _shifted(learned, now - last), max(0.0, not_before + now - last)
            last = now
        columns.attempted[row] = now if last is None else last
        columns.untried[row] = last is None
        columns.not_before[row] = not_before
        columns.failing[row] = columns.failures[row] = failing
        self._policy.added(row, now)
        self._apply_terms(row, learned)

    def update(self, key: int, terms: Terms) -> None:
        row = self._columns.rows[key]
        if terms != self._columns.terms[row]:
            self._columns.terms[row] = terms
            self._policy.terms_changed()
            self._apply_terms(row, self._columns.learned[row])

    def remove(self, key: int) -> None:
        self._columns.remove(key)
        self._before_choice.pop(key, None)
        self._price.review_soon()

    def request(self, key: int) -> None:
        """Probe it at the next tick, past `min_interval` and `not_before`. Repeats merge.

        A probe under way may have begun too early to see the news, so another follows it.
        """
        columns = self._columns
        if (row := columns.rows.get(key)) is not None and not columns.requested.item(row):
            columns.requested[row] = self._requests = self._requests + 1
            if not columns.busy.item(row):
                self._queues.place(row)

    def choose(
        self,
        now: float,
        slots: int,
        closed: Collection[int] = (),
        admit: Callable[[int], bool] | None = None,
    ) -> list[int]:
        """Up to `slots` keys, best first, none on a `closed` host.

        `admit(key)` books a place on the key's host. After a False, that host gets no more.
        """
        if not self._columns.size:
            return []
        if self._demands.follow_hubs():
            self._price.review_soon()
        self._price.advance(now)
        rows = self._choice.rows(now, slots, closed, admit) if slots > 0 else []
        return self._start(rows, now) if rows else []

    def release(
        self, key: int, not_before: float = 0.0, urgent: bool = False, failing: bool = False
    ) -> None:
        """The probe is over. An urgent target goes first, whatever its `min_interval`."""
        if self._before_choice.pop(key, None) is None:
            return  # removed while it was busy
        columns = self._columns
        row = columns.rows[key]
        columns.busy[row] = False
        columns.not_before[row] = not_before
        columns.urgent[row] = urgent
        if failing or columns.failing.item(row):
            columns.failing[row] = failing
            columns.failures[row] = columns.failures.item(row) + 1 if failing else 0
        self._queues.place(row)

    def cancel(self, key: int) -> None:
        """The key was chosen but its probe never started."""
        if before := self._before_choice.pop(key, None):
            columns = self._columns
            row = columns.rows[key]
            columns.attempted[row], columns.turn[row], columns.untried[row], requested = before
            columns.requested[row] = requested or columns.requested[row]
            columns.busy[row] = False
            self._queues.place(row)
            self._policy.cancelled(row)

    def assess(self, observations: Sequence[tuple[int, Observation]]) -> list[Estimate]:
        """What `learn` should be given once these are stored. Changes nothing."""
        rows, assess = self._columns.rows, self._beliefs.assess
        return [assess(rows[key], seen) for key, seen in observations]

    def learn(self, estimates: Sequence[tuple[int, Estimate]]) -> None:
        for key, estimate in estimates:
            if (row := self._columns.rows.get(key)) is not None:
                self._beliefs.adopt(row, estimate)
                if estimate.learned.watched:
                    self._choice.running = True

    def shift(self, delta: float) -> None:
        """The wall clock was stepped by `delta` seconds: keep every age and every wait."""
        columns = self._columns
        for column in (columns.last_success, columns.attempted, columns.ready_at, columns.due_at):
            column[: columns.size] += delta
        columns.not_before[columns.not_before > 0] += delta
        self._queues.shift(delta)
        self._price.shift(delta)
        for key, (attempted, turn, untried, requested) in self._before_choice.items():
            self._before_choice[key] = (attempted + delta, turn, untried, requested)
        columns.learned = [_shifted(learned, delta) for learned in columns.learned]
        self._policy.shifted(delta)

    def snapshot(self, now: float) -> Snapshot:
        columns, size = self._columns, self._columns.size
        shortest, longest = columns.min_interval[:size], columns.max_interval[:size]
        intervals = self._price.interval(columns.demand[:size]).clip(shortest, longest)
        return take(columns, now, self._budget, self._tick, 1 / np.maximum(intervals, self._tick))

    def spending(self) -> Spending:
        return self._price.spending()

    def set_share(self, share: float) -> None:
        """This replica's part of the budget and of `spend`, from 0 to 1."""
        self._price.set_share(share)

    def save(self) -> bytes:
        """What has been learned about the price. Any replica can `restore` it."""
        return self._price.accounts.encode()

    def restore(self, data: bytes | None) -> None:
        """Bytes that are damaged, or were saved under other settings, are ignored."""
        self._price.accounts = self._price.accounts.continued(data)
        self._price.review_soon()

    def demand(self) -> float:
        """The claim of the targets that are not failing. Replicas divide a budget by it."""
        size = self._columns.size
        return float(self._columns.demand[:size].sum(where=~self._columns.failing[:size]))

    def _apply_terms(self, row: int, learned: Learned) -> None:
        columns = self._columns
        terms = columns.terms[row]
        columns.host[row] = columns.hosts.setdefault(terms.host, len(columns.hosts))
        columns.weight[row], columns.host_gap[row] = terms.weight, terms.host_gap
        columns.min_interval[row] = terms.min_interval
        columns.max_interval[row] = terms.max_interval
        self._demands.subscribe(row, learned.model)
        self._beliefs.adopt(row, self._beliefs.estimate(row, learned))
        self._choice.running |= learned.watched > 0
        if not columns.busy.item(row):
            self._queues.place(row)
        self._price.review_soon()

    def _start(self, rows: list[int], now: float) -> list[int]:
        columns, keys = self._columns, []
        baselines = requests = 0
        for row in rows:
            keys.append(key := columns.key.item(row))
            untried, requested = columns.untried.item(row), columns.requested.item(row)
            before = columns.attempted.item(row), columns.turn.item(row), untried, requested
            self._before_choice[key] = before
            if untried or requested:
                baselines += untried
                requests += not untried
                columns.untried[row], columns.requested[row] = False, 0.0
            columns.attempted[row] = now
            columns.busy[row] = True
            columns.due_at[row] = math.inf
            self._policy.chosen(row, now)
        self._price.charge(len(rows) - baselines - requests, baselines, requests)
        return keys


def _shifted(learned: Learned, delta: float) -> Learned:
    if learned.last_success is None:
        return learned
    return Learned(learned.count, learned.watched, learned.last_success + delta, learned.model)

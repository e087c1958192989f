"""Decide which targets to probe, and learn from what the probes find.

Invariants:
- A key returned by `choose` is busy, and is not returned again, until `release` or `cancel`.
- What is believed of a target follows from its `Learned`, so a restart loses none of it.
- No probe is made beyond the slots given. A price only ever leaves some of them empty.
"""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from monitor.scheduling import adaptive, model
from monitor.scheduling.columns import Columns, Floats
from monitor.scheduling.demands import Demands
from monitor.scheduling.paced import Paced
from monitor.scheduling.paper import Cyclic, Greedy, Memoryless, RoundRobin
from monitor.scheduling.picking import pick
from monitor.scheduling.policy import Policy
from monitor.scheduling.price import Price
from monitor.scheduling.priced import PricedPaced
from monitor.scheduling.queues import Pick, Queue, Queues
from monitor.scheduling.snapshot import Snapshot, take
from monitor.scheduling.values import Estimate, Learned, Observation, Spending, Terms

POLICIES: dict[str, type[Policy]] = {
    "adaptive": adaptive.Adaptive,
    "paced": Paced,
    "round-robin": RoundRobin,
    "greedy": Greedy,
    "memoryless": Memoryless,
    "cyclic": Cyclic,
}

_UNKNOWN = Learned()
_LARGEST = float(np.finfo(np.float64).max)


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
        self._demands = Demands(columns, self._policy)
        self._price = Price(columns, self._policy, self._demands, spend, delay_goal)
        untried_first = (self._policy.untried_first or priced) and not textbook
        self._queues = Queues(columns, tick, untried_first)
        # For each busy key, what `cancel` puts back: attempted, turn, untried and requested.
        self._before_choice: dict[int, tuple[float, float, bool, float]] = {}
        self._requests = 0
        self._running = False  # some target is past its baseline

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
        columns.failing[row] = failing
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
        columns, queues, price = self._columns, self._queues, self._price
        if not columns.size:
            return []
        if self._demands.follow_hubs():
            price.review_soon()
        price.advance(now)
        if slots < 1:
            return []
        full = {columns.hosts[host] for host in closed if host in columns.hosts}

        def best(scores: Floats, most: int) -> list[int]:
            rows = pick(columns, scores, most, full, admit)
            for row in rows:
                columns.ready_at[row] = math.inf
            return rows

        rows: list[int] = []
        any_due = queues.any_due(now)
        if any_due:
            for queue in (Queue.CADENCE, Queue.REQUESTED):
                rows += queues.take_half(queue, now, slots - len(rows), best)
        most = len(rows) + price.affordable(slots - len(rows))
        if any_due:
            rows += queues.take_half(Queue.OTHER, now, most - len(rows), best)
        else:
            queues.rest()
        if not price.is_set:
            rows += self._by_policy(now, slots, slots - len(rows), best, rank_untried=any_due)
        else:
            allowed = price.for_policy(most - len(rows))
            if self._policy.wants_any(now) and allowed:
                rows += self._by_policy(now, allowed, allowed, best, rank_untried=False)
            for queue in Queue if any_due else ():  # the slots that the policy has no use for
                room = (most if queue is Queue.OTHER else slots) - len(rows)
                rows += queues.take(queue, now, room, best)
        return self._start(rows, now)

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
        columns.failing[row] = failing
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
        columns, estimates = self._columns, []
        for key, seen in observations:
            row = columns.rows[key]
            old = columns.learned[row]
            count, watched = old.count, old.watched
            if old.last_success is not None:
                count += len(seen.published)
                watched += max(0.0, seen.at - old.last_success)
            stored = old.model
            if seen.published or old.last_success is None:
                stored = self._model_after(row, seen)
            estimates.append(self._estimate(row, Learned(count, watched, seen.at, stored), seen))
        return estimates

    def learn(self, estimates: Sequence[tuple[int, Estimate]]) -> None:
        columns = self._columns
        for key, estimate in estimates:
            if (row := columns.rows.get(key)) is None:
                continue
            seen, previous = estimate.seen, columns.learned[row].last_success
            if seen and seen.published and previous is not None:
                self._demands.read_pings(row, estimate.learned.model, seen)
                if not columns.failing.item(row):
                    self._price.observe(seen, previous)
            self._adopt(row, estimate)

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
        columns.min_interval[row], columns.max_interval[row] = (
            terms.min_interval,
            terms.max_interval,
        )
        self._demands.subscribe(row, learned.model)
        self._adopt(row, self._estimate(row, learned))
        if not columns.busy.item(row):
            self._queues.place(row)
        self._price.review_soon()

    def _model_after(self, row: int, seen: Observation) -> bytes | None:
        stored = self._policy.model_after(row, seen)
        if stored and seen.published and self._columns.terms[row].hub is not None:
            pings = model.pings_of(stored).after(seen)
            return model.extended(stored, pings, model.history_of(stored))
        return stored

    def _estimate(self, row: int, learned: Learned, seen: Observation | None = None) -> Estimate:
        terms = self._columns.terms[row]
        paper_rate = adaptive.estimate(learned.count, learned.watched, self._tick)
        rate = self._policy.rate(terms, learned, paper_rate)
        demand = self._demands.of(row, rate, _is_guess(rate, terms, learned))
        interval = self._price.interval(self._demands.comparable(row, demand))
        interval = max(min(interval, terms.max_interval), terms.min_interval, self._tick)
        return Estimate(learned, paper_rate, rate, demand, 1 / interval, seen)

    def _adopt(self, row: int, estimate: Estimate) -> None:
        columns, learned = self._columns, estimate.learned
        old, columns.learned[row] = columns.learned[row], learned
        if not old.watched or learned.count != old.count or learned.model is not old.model:
            columns.rate_unknown[row] = not learned.watched and learned.model is None
            columns.count[row] = learned.count
        columns.guessed[row] = _is_guess(estimate.rate, columns.terms[row], learned)
        columns.last_success[row] = (
            math.nan if learned.last_success is None else learned.last_success
        )
        columns.paper_rate[row] = estimate.paper_rate
        columns.rate[row] = estimate.rate
        self._demands.total += estimate.demand - columns.demand.item(row)
        columns.demand[row] = estimate.demand
        self._policy.demand_changed(row)
        if learned.model is not old.model:
            self._policy.model_changed(row)
        if learned.watched:
            self._running = True

    def _by_policy(
        self, now: float, slots: int, most: int, best: Pick, rank_untried: bool
    ) -> list[int]:
        columns, size = self._columns, self._columns.size
        scores = self._policy.scores(now, slots)
        if rank_untried and self._queues.untried_first:
            # Beyond their half, untried targets get what running ones leave: at first, everything.
            if self._queues.baselines_pending:  # second probes can wait for the first ones
                np.putmask(scores, columns.rate_unknown[:size], -_LARGEST)
            np.putmask(scores, columns.untried[:size], -_LARGEST / 2 if self._running else _LARGEST)
        np.putmask(scores, columns.ready_at[:size] > now, -np.inf)
        return best(scores, most)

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
        if rows:
            self._price.charge(len(rows) - baselines - requests, baselines, requests)
        return keys


def _is_guess(rate: float, terms: Terms, learned: Learned) -> bool:
    return not learned.count and learned.model is None and rate != terms.rate


def _shifted(learned: Learned, delta: float) -> Learned:
    if learned.last_success is None:
        return learned
    return Learned(learned.count, learned.watched, learned.last_success + delta, learned.model)

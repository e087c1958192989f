"""The public `Scheduler`: decide which targets to probe, and learn from what the probes find.

In each tick the caller takes keys from `choose` and probes them. It passes each success to
`assess`, stores the result, passes that to `learn`, and ends every probe with `release`.

Invariants:
- A key returned by `choose` is busy, and is not returned again, until `release` or `cancel`.
- A target's estimate follows from its `Learned`, so a restart loses none of it.
- `choose` never returns more keys than it has slots. A price can only leave slots empty.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from monitor.scheduling.adaptive import Adaptive
from monitor.scheduling.columns import Columns
from monitor.scheduling.paper import Cyclic, Greedy, Memoryless, RoundRobin
from monitor.scheduling.planned.policy import PlannedPolicy
from monitor.scheduling.policy import Policy
from monitor.scheduling.price.controller import PriceController
from monitor.scheduling.promises import Promises
from monitor.scheduling.rates.estimates import RateEstimator
from monitor.scheduling.rates.model import pings_of
from monitor.scheduling.selection import Selector
from monitor.scheduling.snapshot import Snapshot
from monitor.scheduling.theory import lower_bound
from monitor.scheduling.values import Binding, Estimate, Learned, Observation, Spending, Terms

POLICIES: dict[str, type[Policy]] = {
    "adaptive": Adaptive,
    "paced": PlannedPolicy,
    "round-robin": RoundRobin,
    "greedy": Greedy,
    "memoryless": Memoryless,
    "cyclic": Cyclic,
}


class Scheduler:
    """One policy over a changing set of targets. `now` is in Unix seconds.

    With `spend` (probes a second) or `delay_goal` (seconds), a probe is made only if it is worth
    its price.

    `textbook` is for checking the paper's formulas: a repeated random draw wastes its slot,
    `greedy` knows the stated rates, and unprobed targets do not go first.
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
        self._columns = columns = Columns()
        self._policy = POLICIES[policy](columns, budget, tick, rng, spend, delay_goal, textbook)
        self._estimator = RateEstimator(columns, self._policy)
        self._price = PriceController(columns, self._policy, self._estimator)
        self._promises = Promises(columns, self._policy)
        self._selector = Selector(columns, self._policy, self._price, self._promises)
        # What `cancel` restores for each busy key: last_attempt, turn, unprobed, request_number.
        self._before_choice: dict[int, tuple[float, float, bool, float]] = {}
        self._requests_made = 0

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
        row = columns.append(key, terms)
        last = learned.last_success
        if last is not None and last > now:  # it was stored by a clock that was ahead
            learned, not_before = _shifted(learned, now - last), max(0.0, not_before + now - last)
            last = now
        columns.last_attempt[row] = now if last is None else last
        columns.unprobed[row] = last is None
        columns.not_before[row] = not_before
        columns.failures[row] = failing
        self._policy.added(row, now)
        self._apply_terms(row, learned)

    def update(self, key: int, terms: Terms) -> None:
        row = self._columns.rows[key]
        if terms != self._columns.terms[row]:
            self._columns.terms[row] = terms
            self._apply_terms(row, self._columns.learned[row])

    def remove(self, key: int) -> None:
        self._columns.remove(key)
        self._before_choice.pop(key, None)
        self._price.invalidate()

    def request(self, key: int) -> None:
        """Probe a target at the next tick, whatever its `min_interval` and `not_before`.

        Repeated requests count as one. A probe that is already under way may have begun too early
        to see the change, so another follows it.
        """
        columns = self._columns
        if (row := columns.rows.get(key)) is not None and not columns.request_number.item(row):
            self._requests_made += 1
            columns.request_number[row] = self._requests_made
            if not columns.busy.item(row):
                self._selector.enqueue(row)

    def choose(
        self,
        now: float,
        slots: int,
        closed: Collection[int] = (),
        admit: Callable[[int], bool] | None = None,
    ) -> list[int]:
        """Up to `slots` keys to probe, best first, none of them on a `closed` host.

        `admit(key)` reserves a place on the key's host. Once it returns False, no other target on
        that host is chosen in this call.
        """
        if not self._columns.size:
            return []
        if self._estimator.hubs.apply_changes():
            self._estimator.recompute_demands()
            self._price.invalidate()
        self._price.begin_tick(now)
        rows = self._selector.select(now, max(0, slots), closed, admit)
        return self._start_probes(rows, now) if rows else []

    def release(
        self, key: int, not_before: float = 0.0, urgent: bool = False, failing: bool = False
    ) -> None:
        """End a probe. An `urgent` target then goes first, whatever its `min_interval`."""
        if self._before_choice.pop(key, None) is None:
            return  # it was removed while it was busy
        columns = self._columns
        row = columns.rows[key]
        columns.busy[row] = False
        columns.not_before[row] = not_before
        columns.urgent[row] = urgent
        columns.failures[row] = columns.failures.item(row) + 1 if failing else 0
        self._selector.enqueue(row)

    def cancel(self, key: int) -> None:
        """Undo the choice of a key whose probe never started."""
        if before := self._before_choice.pop(key, None):
            columns = self._columns
            row = columns.rows[key]
            columns.last_attempt[row], columns.turn[row], columns.unprobed[row], request = before
            columns.request_number[row] = request or columns.request_number[row]
            columns.busy[row] = False
            self._selector.enqueue(row)
            self._policy.cancelled(row)

    def assess(self, observations: Sequence[tuple[int, Observation]]) -> list[Estimate]:
        """The estimate after each observation. Nothing changes until it is passed to `learn`."""
        estimates = []
        for key, seen in observations:
            row = self._columns.rows[key]
            estimates.append(self._estimate(row, self._estimator.learned_after(row, seen), seen))
        return estimates

    def learn(self, estimates: Sequence[tuple[int, Estimate]]) -> None:
        """Use these estimates from now on. Keys that have been removed are skipped."""
        for key, estimate in estimates:
            if (row := self._columns.rows.get(key)) is not None:
                if estimate.seen and estimate.seen.published:
                    self._price.record_delays(row, estimate.seen)
                self._estimator.adopt(row, estimate)

    def shift(self, delta: float) -> None:
        """Follow a step of the wall clock by `delta` seconds, and keep every age and every wait."""
        columns = self._columns
        columns.last_success[: columns.size] += delta
        columns.last_attempt[: columns.size] += delta
        columns.not_before[columns.not_before > 0] += delta
        columns.learned = [_shifted(learned, delta) for learned in columns.learned]
        for key, (last_attempt, turn, unprobed, request) in self._before_choice.items():
            self._before_choice[key] = (last_attempt + delta, turn, unprobed, request)
        self._selector.shift(delta)
        self._price.shift(delta)
        self._policy.shift(delta)

    def snapshot(self, now: float) -> Snapshot:
        columns, size = self._columns, self._columns.size
        rate, last_success = columns.rate[:size].copy(), columns.last_success[:size].copy()
        failing = columns.failures[:size] > 0
        probe_rate = np.where(failing, 0.0, self._price.probe_rates())
        # Promised targets have no demand, so with them the shares are those of the planned probes.
        demand = probe_rate if columns.count_promised() else columns.demand[:size] * ~failing
        known = ~np.isnan(last_success)
        return Snapshot(
            keys=columns.key[:size].copy(),
            count=columns.count[:size].copy(),
            paper_rate=columns.paper_rate[:size].copy(),
            rate=rate,
            share=demand / (demand.sum() or 1.0),
            probe_rate=probe_rate,
            last_success=last_success,
            failing=failing,
            busy=columns.busy[:size].copy(),
            not_before=columns.not_before[:size].copy(),
            undiscovered=float((rate[known] * np.maximum(0.0, now - last_success[known])).sum()),
            lower_bound=lower_bound(rate[known] * self._policy.tick, self._policy.budget),
        )

    def spending(self) -> Spending:
        spending = self._price.spending()
        if missed := self._promises.missed():
            commonest = max(missed, key=lambda limit: len(missed[limit]))
            return replace(spending, binds=commonest, on_target=False)
        return spending

    def missed(self) -> dict[Binding, list[int]]:
        """The keys whose `mean_delay` is missed by over 15%, under the limit that binds each."""
        missed = self._promises.missed()
        return {limit: self._columns.key[rows].tolist() for limit, rows in missed.items()}

    def promise_due(self, now: float) -> bool:
        """Whether a target needs a probe now to keep its `mean_delay`."""
        return bool(self._columns.count_promised() and len(self._selector.promised_rows(now)))

    def demand(self) -> float:
        """The total demand of the targets that are not failing. Replicas divide a budget by it."""
        size = self._columns.size
        return float(self._columns.demand[:size].sum(where=self._columns.failures[:size] == 0))

    def set_share(self, share: float) -> None:
        """Set this replica's part of the budget and of `spend`, from 0 to 1."""
        self._price.set_share(share)

    def save(self) -> bytes:
        """What has been learned about the price. Any replica can `restore` it."""
        return self._price.history.encode()

    def restore(self, data: bytes | None) -> None:
        """Go on from what `save` gave, unless it is damaged or was saved under other settings."""
        self._price.history = self._price.history.restored(data)
        self._price.invalidate()

    def _apply_terms(self, row: int, learned: Learned) -> None:
        columns = self._columns
        terms = columns.terms[row]
        columns.host[row] = columns.host_numbers.setdefault(terms.host, len(columns.host_numbers))
        columns.promised[row] = promised = terms.mean_delay < math.inf
        columns.mean_delay[row] = columns.gap[row] = terms.mean_delay  # `adopt` sets the true gap
        columns.weight[row] = 0.0 if promised else terms.weight
        columns.host_gap[row] = terms.host_gap
        columns.health[row], columns.slow[row] = terms.health, terms.slow
        columns.min_interval[row] = terms.min_interval
        columns.max_interval[row] = terms.max_interval
        self._policy.terms_changed()
        self._estimator.hubs.subscribe(row, pings_of(learned.model))
        self._estimator.adopt(row, self._estimate(row, learned))
        if not columns.busy.item(row):
            self._selector.enqueue(row)
        self._price.invalidate()

    def _estimate(self, row: int, learned: Learned, seen: Observation | None = None) -> Estimate:
        paper_rate, rate, demand = self._estimator.estimate(row, learned)
        probe_rate = self._price.probe_rate(row, demand)
        return Estimate(learned, paper_rate, rate, demand, probe_rate, seen)

    def _start_probes(self, rows: list[int], now: float) -> list[int]:
        columns, keys = self._columns, []
        promised = baselines = requests = 0
        for row in rows:
            keys.append(key := columns.key.item(row))
            unprobed, request = columns.unprobed.item(row), columns.request_number.item(row)
            before = columns.last_attempt.item(row), columns.turn.item(row), unprobed, request
            self._before_choice[key] = before
            if unprobed or request:
                baselines += unprobed
                requests += not unprobed
                columns.unprobed[row], columns.request_number[row] = False, 0.0
            else:
                promised += columns.promised.item(row)
            columns.last_attempt[row] = now
            columns.busy[row] = True
            self._policy.chosen(row, now)
        polls = len(rows) - promised - baselines - requests
        self._price.record_probes(polls, promised, baselines, requests)
        return keys


def _shifted(learned: Learned, delta: float) -> Learned:
    if learned.last_success is None:
        return learned
    return Learned(learned.count, learned.watched, learned.last_success + delta, learned.model)

"""Decide which targets to probe, and learn from what the probes find.

Invariants:
- A key returned by `choose` is busy, and is not returned again, until `release` or `cancel`.
- Targets that go first (urgent, past `max_interval`, untried) do so in at most half of the slots.
- Beliefs change only in `learn`, and follow from `Learned` alone, so a restart loses none.
"""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from monitor.scheduling import adaptive, model
from monitor.scheduling.columns import Columns, Flags, Floats
from monitor.scheduling.paced import Paced
from monitor.scheduling.paper import Cyclic, Greedy, Memoryless, RoundRobin
from monitor.scheduling.picking import pick
from monitor.scheduling.policy import Policy
from monitor.scheduling.snapshot import Snapshot, take
from monitor.scheduling.values import Estimate, Learned, Observation, Terms

POLICIES: dict[str, type[Policy]] = {
    "adaptive": adaptive.Adaptive,
    "paced": Paced,
    "round-robin": RoundRobin,
    "greedy": Greedy,
    "memoryless": Memoryless,
    "cyclic": Cyclic,
}

# Of a tick. Instants are rounded, and an interval of six ticks must not turn into seven.
_SLACK = 1e-3
# Far enough back that urgent targets come before overdue ones, and keep their own order.
_URGENCY = 2.0**36
_UNKNOWN = Learned()
_LARGEST = float(np.finfo(np.float64).max)


class Scheduler:
    """One policy over a changing set of targets. `now` is in Unix seconds.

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
        textbook: bool = False,
    ) -> None:
        if policy not in POLICIES:
            raise ValueError(f"unknown policy {policy!r}: choose from {', '.join(POLICIES)}")
        if budget < 1 or not 0 < tick < math.inf:
            raise ValueError("the budget must be at least 1, and the tick longer than zero")
        self._budget, self._tick = budget, tick
        self._columns = Columns()
        self._policy = POLICIES[policy](self._columns, budget, tick, rng, textbook)
        self._probes_untried_first = self._policy.untried_first and not textbook
        self._before_choice: dict[int, tuple[float, float, bool]] = {}  # of the busy keys
        self._credit = 0.5  # slots owed to the targets that go first
        self._first_due = math.inf  # no target goes first before this
        self._running = False  # some target is past its baseline
        self._baselines_pending = False  # untried targets are filling their half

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
        columns, size = self._columns, self._columns.size
        if slots < 1 or not size:
            return []
        full = {columns.hosts[host] for host in closed if host in columns.hosts}
        scores = self._policy.scores(now, slots)
        waiting = columns.ready_at[:size] > now
        rows: list[int] = []
        self._credit += slots / 2
        if now >= self._first_due:
            quota = int(self._credit)
            rows = pick(columns, self._lateness(now, waiting), quota, full, admit)
            waiting[rows] = True
            if quota:
                self._baselines_pending = len(rows) == quota and columns.untried.item(rows[-1])
            self._rank_untried(scores)
        self._credit = min(0.5, self._credit - len(rows))
        np.putmask(scores, waiting, -np.inf)
        rows += pick(columns, scores, slots - len(rows), full, admit)
        return [self._start(row, now) for row in rows]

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
        self._set_times(row)

    def cancel(self, key: int) -> None:
        """The key was chosen but its probe never started."""
        if before := self._before_choice.pop(key, None):
            columns = self._columns
            row = columns.rows[key]
            columns.attempted[row], columns.turn[row], columns.untried[row] = before
            columns.busy[row] = False
            self._set_times(row)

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
            learned = Learned(count, watched, seen.at, model.updated(old, seen, self._tick))
            estimates.append(self._estimate(columns.terms[row], learned))
        return estimates

    def learn(self, estimates: Sequence[tuple[int, Estimate]]) -> None:
        for key, estimate in estimates:
            if (row := self._columns.rows.get(key)) is not None:
                self._adopt(row, estimate)

    def shift(self, delta: float) -> None:
        """The wall clock was stepped by `delta` seconds: keep every age and every wait."""
        columns = self._columns
        for column in (columns.last_success, columns.attempted, columns.ready_at, columns.due_at):
            column[: columns.size] += delta
        columns.not_before[columns.not_before > 0] += delta
        self._first_due += delta
        for key, (attempted, turn, untried) in self._before_choice.items():
            self._before_choice[key] = (attempted + delta, turn, untried)
        columns.learned = [_shifted(learned, delta) for learned in columns.learned]
        self._policy.shifted(delta)

    def snapshot(self, now: float) -> Snapshot:
        return take(self._columns, now, self._budget, self._tick)

    def demand(self) -> float:
        """The claim of the targets that are not failing. Replicas divide a budget by it."""
        size = self._columns.size
        return float(self._columns.demand[:size].sum(where=~self._columns.failing[:size]))

    def _apply_terms(self, row: int, learned: Learned) -> None:
        columns = self._columns
        terms = columns.terms[row]
        columns.host[row] = columns.hosts.setdefault(terms.host, len(columns.hosts))
        columns.weight[row] = terms.weight
        self._adopt(row, self._estimate(terms, learned))
        if not columns.busy.item(row):
            self._set_times(row)

    def _estimate(self, terms: Terms, learned: Learned) -> Estimate:
        paper_rate = adaptive.estimate(learned.count, learned.watched, self._tick)
        rate = self._policy.rate(terms, learned, paper_rate)
        return Estimate(learned, paper_rate, rate, self._policy.demand(terms.weight, rate))

    def _adopt(self, row: int, estimate: Estimate) -> None:
        columns, learned = self._columns, estimate.learned
        old, columns.learned[row] = columns.learned[row], learned
        if learned.model is not old.model:
            self._policy.model_changed(row)
        columns.rate_unknown[row] = not learned.watched and learned.model is None
        columns.count[row] = learned.count
        columns.last_success[row] = (
            math.nan if learned.last_success is None else learned.last_success
        )
        columns.paper_rate[row] = estimate.paper_rate
        columns.rate[row] = estimate.rate
        columns.demand[row] = estimate.demand
        if learned.watched:
            self._running = True

    def _set_times(self, row: int) -> None:
        columns = self._columns
        terms, attempted = columns.terms[row], columns.attempted.item(row)
        if columns.urgent.item(row):
            ready, due = -math.inf, attempted - _URGENCY
        elif columns.untried.item(row):
            ready, due = (
                -math.inf,
                attempted + (0 if self._probes_untried_first else terms.max_interval),
            )
        else:
            ready, due = attempted + terms.min_interval, attempted + terms.max_interval
        slack = _SLACK * self._tick
        columns.ready_at[row] = max(ready - slack, columns.not_before.item(row))
        columns.due_at[row] = due = due - slack
        self._first_due = min(self._first_due, due)

    def _lateness(self, now: float, waiting: Flags) -> Floats:
        """Scores for the targets that go first: the longest due is the best."""
        due_at = self._columns.due_at[: self._columns.size]
        self._first_due = due_at.min()
        return np.where(waiting | (due_at > now), -np.inf, now - due_at)

    def _rank_untried(self, scores: Floats) -> None:
        """Beyond their half, untried targets get what running ones leave: at first, everything."""
        if self._probes_untried_first:
            columns, size = self._columns, len(scores)
            if self._baselines_pending:  # second probes can wait until the first ones are done
                np.putmask(scores, columns.rate_unknown[:size], -_LARGEST)
            rank = -_LARGEST / 2 if self._running else _LARGEST
            np.putmask(scores, columns.untried[:size], rank)

    def _start(self, row: int, now: float) -> int:
        columns = self._columns
        key: int = columns.key.item(row)
        self._before_choice[key] = (
            columns.attempted.item(row),
            columns.turn.item(row),
            columns.untried.item(row),
        )
        columns.attempted[row] = now
        columns.untried[row] = False
        columns.busy[row] = True
        columns.ready_at[row] = columns.due_at[row] = math.inf
        self._policy.chosen(row, now)
        return key


def _shifted(learned: Learned, delta: float) -> Learned:
    if learned.last_success is None:
        return learned
    return Learned(learned.count, learned.watched, learned.last_success + delta, learned.model)

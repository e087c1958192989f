"""Decide which targets to probe, and learn from what the probes find.

Invariants:
- A key returned by `choose` is busy, and is not returned again, until `release` or `cancel`.
- Targets that go first (urgent, past `max_interval`, untried) do so in at most half of the slots.
- Beliefs change only in `learn`, and follow from `Learned` alone, so a restart loses none.
"""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from monitor.scheduling import model
from monitor.scheduling.picking import pick
from monitor.scheduling.policies import POLICIES
from monitor.scheduling.roster import Flags, Floats, Roster
from monitor.scheduling.snapshot import Snapshot, take
from monitor.scheduling.values import Estimate, Learned, Observation, Terms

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
        self._roster = Roster()
        self._policy = POLICIES[policy](self._roster, budget, tick, rng, textbook)
        self._before_choice: dict[int, tuple[float, float, bool]] = {}  # of the busy keys
        self._credit = 0.5  # slots owed to the targets that go first
        self._first_due = math.inf  # no target goes first before this
        self._running = False  # some target is past its baseline
        self._flooded = False  # untried targets are filling their half

    def __contains__(self, key: int) -> bool:
        return key in self._roster.rows

    def __len__(self) -> int:
        return self._roster.size

    def add(
        self,
        key: int,
        terms: Terms,
        learned: Learned,
        now: float,
        not_before: float = 0.0,
        failing: bool = False,
    ) -> None:
        roster = self._roster
        row = roster.append(key, terms, _UNKNOWN)
        last = learned.last_success
        if last is not None and last > now:  # stored by a clock that was ahead
            learned, not_before = _shifted(learned, now - last), max(0.0, not_before + now - last)
            last = now
        roster.attempted[row] = now if last is None else last
        roster.untried[row] = last is None
        roster.not_before[row] = not_before
        roster.failing[row] = failing
        self._policy.added(row, now)
        self._enrol(row, learned)

    def update(self, key: int, terms: Terms) -> None:
        row = self._roster.rows[key]
        if terms != self._roster.terms[row]:
            self._roster.terms[row] = terms
            self._policy.reweighed()
            self._enrol(row, self._roster.learned[row])

    def remove(self, key: int) -> None:
        self._roster.remove(key)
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
        roster, size = self._roster, self._roster.size
        if slots < 1 or not size:
            return []
        full = {roster.hosts[host] for host in closed if host in roster.hosts}
        scores = self._policy.scores(now, slots)
        waiting = roster.ready_at[:size] > now
        rows: list[int] = []
        self._credit += slots / 2
        if now >= self._first_due:
            quota = int(self._credit)
            rows = pick(roster, self._lateness(now, waiting), quota, full, admit)
            waiting[rows] = True
            if quota:
                self._flooded = len(rows) == quota and roster.untried.item(rows[-1])
            self._rank_newcomers(scores)
        self._credit = min(0.5, self._credit - len(rows))
        np.putmask(scores, waiting, -np.inf)
        rows += pick(roster, scores, slots - len(rows), full, admit)
        return [self._start(row, now) for row in rows]

    def release(
        self, key: int, not_before: float = 0.0, urgent: bool = False, failing: bool = False
    ) -> None:
        """The probe is over. An urgent target goes first, whatever its `min_interval`."""
        if self._before_choice.pop(key, None) is None:
            return  # removed while it was busy
        roster = self._roster
        row = roster.rows[key]
        roster.busy[row] = False
        roster.not_before[row] = not_before
        roster.urgent[row] = urgent
        roster.failing[row] = failing
        self._set_times(row)

    def cancel(self, key: int) -> None:
        """The key was chosen but its probe never started."""
        if before := self._before_choice.pop(key, None):
            roster = self._roster
            row = roster.rows[key]
            roster.attempted[row], roster.turn[row], roster.untried[row] = before
            roster.busy[row] = False
            self._set_times(row)

    def assess(self, observations: Sequence[tuple[int, Observation]]) -> list[Estimate]:
        """What `learn` should be given once these are stored. Changes nothing."""
        roster, estimates = self._roster, []
        for key, seen in observations:
            row = roster.rows[key]
            old = roster.learned[row]
            count, watched = old.count, old.watched
            if old.last_success is not None:
                count += len(seen.published)
                watched += max(0.0, seen.at - old.last_success)
            learned = Learned(count, watched, seen.at, model.updated(old, seen, self._tick))
            estimates.append(self._estimate(roster.terms[row], learned))
        return estimates

    def learn(self, estimates: Sequence[tuple[int, Estimate]]) -> None:
        for key, estimate in estimates:
            if (row := self._roster.rows.get(key)) is not None:
                self._adopt(row, estimate)

    def shift(self, delta: float) -> None:
        """The wall clock was stepped by `delta` seconds: keep every age and every wait."""
        roster = self._roster
        for column in (roster.last_success, roster.attempted, roster.ready_at, roster.due_at):
            column[: roster.size] += delta
        roster.not_before[roster.not_before > 0] += delta
        self._first_due += delta
        for key, (attempted, turn, untried) in self._before_choice.items():
            self._before_choice[key] = (attempted + delta, turn, untried)
        roster.learned = [_shifted(learned, delta) for learned in roster.learned]
        self._policy.shifted(delta)

    def snapshot(self, now: float) -> Snapshot:
        return take(self._roster, now, self._budget, self._tick)

    def demand(self) -> float:
        """The claim of the targets that are not failing. Replicas divide a budget by it."""
        size = self._roster.size
        return float(self._roster.demand[:size].sum(where=~self._roster.failing[:size]))

    def _enrol(self, row: int, learned: Learned) -> None:
        roster = self._roster
        terms = roster.terms[row]
        roster.host[row] = roster.hosts.setdefault(terms.host, len(roster.hosts))
        roster.weight[row] = terms.weight
        self._adopt(row, self._estimate(terms, learned))
        if not roster.busy.item(row):
            self._set_times(row)

    def _estimate(self, terms: Terms, learned: Learned) -> Estimate:
        paper_rate = max(1, learned.count) / max(learned.watched, self._tick)
        rate = self._policy.rate(terms, learned, paper_rate)
        return Estimate(learned, paper_rate, rate, self._policy.demand(terms, rate))

    def _adopt(self, row: int, estimate: Estimate) -> None:
        roster, learned = self._roster, estimate.learned
        old, roster.learned[row] = roster.learned[row], learned
        if learned.model is not old.model:
            self._policy.remodelled(row)
        roster.blank[row] = not learned.watched and learned.model is None
        roster.count[row] = learned.count
        roster.last_success[row] = (
            math.nan if learned.last_success is None else learned.last_success
        )
        roster.paper_rate[row] = estimate.paper_rate
        roster.rate[row] = estimate.rate
        roster.demand[row] = estimate.demand
        if learned.watched:
            self._running = True

    def _set_times(self, row: int) -> None:
        roster = self._roster
        terms, attempted = roster.terms[row], roster.attempted.item(row)
        if roster.urgent.item(row):
            ready, due = -math.inf, attempted - _URGENCY
        elif roster.untried.item(row):
            ready, due = -math.inf, attempted + (0 if self._policy.welcomes else terms.max_interval)
        else:
            ready, due = attempted + terms.min_interval, attempted + terms.max_interval
        slack = _SLACK * self._tick
        roster.ready_at[row] = max(ready - slack, roster.not_before.item(row))
        roster.due_at[row] = due = due - slack
        self._first_due = min(self._first_due, due)

    def _lateness(self, now: float, waiting: Flags) -> Floats:
        """Scores for the targets that go first: the longest due is the best."""
        due_at = self._roster.due_at[: self._roster.size]
        self._first_due = due_at.min()
        return np.where(waiting | (due_at > now), -np.inf, now - due_at)

    def _rank_newcomers(self, scores: Floats) -> None:
        """Beyond their half, untried targets get what running ones leave: at first, everything."""
        if self._policy.welcomes:
            roster, size = self._roster, len(scores)
            if self._flooded:  # second probes can wait until the first ones are done
                np.putmask(scores, roster.blank[:size], -_LARGEST)
            rank = -_LARGEST / 2 if self._running else _LARGEST
            np.putmask(scores, roster.untried[:size], rank)

    def _start(self, row: int, now: float) -> int:
        roster = self._roster
        key: int = roster.key.item(row)
        self._before_choice[key] = (
            roster.attempted.item(row),
            roster.turn.item(row),
            roster.untried.item(row),
        )
        roster.attempted[row] = now
        roster.untried[row] = False
        roster.busy[row] = True
        roster.ready_at[row] = roster.due_at[row] = math.inf
        self._policy.chosen(row, now)
        return key


def _shifted(learned: Learned, delta: float) -> Learned:
    if learned.last_success is None:
        return learned
    return Learned(learned.count, learned.watched, learned.last_success + delta, learned.model)

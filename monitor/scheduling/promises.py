"""Keep each target's own `mean_delay`, whatever else is on the list.

A target with that setting is *promised*. It has no demand, and the policy does not score it. It is
due when its *even gap* has passed, which is twice the delay. Under `paced` its plan makes it due
instead: sooner at its busy times and later at its quiet ones, for the same mean (`planned.policy`).

When `spend` is too small, the price stretches all gaps by one factor. When slots are too few, the
targets that have waited the most gaps go first. Either way, all miss by the same proportion.
"""

import math
from functools import lru_cache

import numpy as np

from monitor.scheduling.columns import Columns
from monitor.scheduling.planned.policy import PlannedPolicy
from monitor.scheduling.policy import Policy
from monitor.scheduling.price.steady_state import DELAY_TOLERANCE, longest_gap, missed_by
from monitor.scheduling.rates.model import GOLDEN_FRACTION
from monitor.scheduling.values import Binding, Flags, Floats, Rows

_KEPT = 0.75  # the weight of its earlier probes in a target's mean wait for a slot or its host
_MOST_HELD = 1.5  # mean delays; a target that is held back for longer gets even gaps and no plan
_longest_gap = lru_cache(maxsize=256)(longest_gap)  # numpy is slow on single numbers


class Promises:
    def __init__(self, columns: Columns, policy: Policy) -> None:
        self._columns, self._tick = columns, policy.tick
        self._plans = policy if isinstance(policy, PlannedPolicy) else None

        # For each target.
        self._longest: Floats = np.zeros(0)  # it is due after this wait, whatever its plan says
        self._cached: Floats = np.zeros(0)  # how long cache hints held it after its last probe
        # Fading sums of the time that it was left due, for want of a slot or of room on its host.
        self._slot_waits: Floats = np.zeros(0)
        self._host_waits: Floats = np.zeros(0)
        columns.attach(self)

    def enqueue(self, row: int) -> None:
        """A promised target is free to be probed again."""
        columns = self._columns
        gap, delay = columns.gap.item(row), columns.terms[row].mean_delay
        learned, last = columns.learned[row], columns.last_attempt.item(row)
        cached = columns.not_before.item(row) - last
        self._cached[row] = 0.0 if columns.failures.item(row) else cached
        self._slot_waits[row] *= _KEPT
        self._host_waits[row] *= _KEPT
        # Long gaps at quiet times keep the mean only if busy times may have short ones.
        can_hurry = max(cached, columns.min_interval.item(row)) <= _MOST_HELD * delay
        if not learned.watched and columns.last_success.item(row) >= last:
            # Shorten its first gap, so that targets that are added together do not stay in step.
            gap *= 1 - columns.key.item(row) * GOLDEN_FRACTION % 1
        self._longest[row] = _longest_gap(delay, self._tick) if self._plans and can_hurry else gap

    def due(self, now: float) -> Flags:
        """Which promised targets should be probed now, even if they are busy or held back."""
        columns, size, soon = self._columns, self._columns.size, now + self._tick / 2
        due = soon - columns.last_attempt[:size] >= self._longest[:size] * columns.stretch
        if self._plans:
            due |= self._plans.planned_by(now) & (self._longest[:size] > columns.gap[:size])
        return due & columns.promised[:size]

    def scores(self, rows: Rows, now: float) -> Floats:
        """Rank these rows by how many gaps they have waited, and give the others -inf."""
        columns = self._columns
        scores = np.full(columns.size, -math.inf)
        scores[rows] = (now - columns.last_attempt[rows]) / columns.gap[rows]
        return scores

    def passed_over(self, rows: Rows, had_slots: bool) -> None:
        """These were due and ready in this tick. If slots were left, their hosts were full."""
        (self._host_waits if had_slots else self._slot_waits)[rows] += self._tick

    def missed(self) -> dict[Binding, Rows]:
        """The rows whose mean delay is over the tolerance, by the limit that adds most to it."""
        columns, size = self._columns, self._columns.size
        if not columns.count_promised():
            return {}
        gaps = columns.gap[:size]
        for_slot, for_host = self._slot_waits[:size], self._host_waits[:size]
        with_waits = gaps + (for_slot + for_host) * (1 - _KEPT)
        least_gaps = {
            Binding.TICK: np.broadcast_to(self._tick, size),
            Binding.MIN_INTERVAL: columns.min_interval[:size],
            Binding.CACHE_HINTS: self._cached[:size],
            Binding.SPEND: np.minimum(gaps * columns.stretch, columns.max_interval[:size]),
            Binding.HOSTS: np.where(for_host > for_slot, with_waits, 0.0),
            Binding.BUDGET: with_waits,
        }
        # A hub lengthens the even gap, and a long tick does too. Only the first keeps the delay.
        allowed = 2 * columns.mean_delay[:size] / np.sqrt(columns.unannounced[:size])
        np.putmask(allowed, (columns.failures[:size] > 0) | columns.unprobed[:size], math.inf)
        return missed_by(least_gaps, DELAY_TOLERANCE * allowed)

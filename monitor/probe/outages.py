"""Tell a shared outage from a dead target, so that back-off does not outlast its cause.

When a target recovers, those that broke after its last success may have had the same cause, such
as our own network. They get an early retry, within the budget like any other probe.
While nearly all are failing, one at a time is retried to look for that recovery.
"""

import heapq
import math

from monitor.probe.values import ActiveTarget
from monitor.storage.values import Hold, TargetState

_EARLY_RETRIES = 3  # in one run of failures, so that flaky neighbours cannot undo a back-off
_OUTAGE = 2  # failures in a row
_FEWEST_FAILING = 5  # for a trial
_TRIAL_EVERY = 20.0


class Outages:
    def __init__(self) -> None:
        self.failing: set[ActiveTarget] = set()
        self._backing_off: set[ActiveTarget] = set()  # and not yet given an early retry
        self._next_trial = 0.0
        self._since = math.inf  # the earliest start of an outage that has just ended

    def note(self, active: ActiveTarget, before: TargetState) -> None:
        self.forget(active)
        if active.state.failures:
            self.failing.add(active)
            if active.state.hold == Hold.BACKOFF and active.early_retries < _EARLY_RETRIES:
                self._backing_off.add(active)
        else:
            if before.failures >= _OUTAGE and not active.early_retries:
                self._since = min(self._since, before.last_success or 0.0)
            active.early_retries = 0

    def forget(self, active: ActiveTarget) -> None:
        self.failing.discard(active)
        self._backing_off.discard(active)

    def worth_retrying(self, now: float, watched: int) -> list[ActiveTarget]:
        """Cut short the back-off of some targets, and return them. None of them is being probed."""
        since, self._since = self._since, math.inf
        waiting = (active for active in self._backing_off if active.state.not_before > now)
        idle = (active for active in waiting if not active.refresh)  # a refresh passes back-off
        if since < math.inf:
            found = [active for active in idle if (active.state.failing_since or 0.0) >= since]
            for active in found:
                active.early_retries += 1
        elif self._trial_is_due(now, watched):
            once_well = (active for active in idle if active.state.last_success)
            found = heapq.nsmallest(1, once_well, key=lambda active: active.state.last_probe or 0.0)
        else:
            return []
        for active in found:
            soonest = (active.state.last_probe or 0.0) + active.target.min_interval
            active.state = active.state._replace(not_before=soonest)
            self._backing_off.discard(active)
        return found

    def _trial_is_due(self, now: float, watched: int) -> bool:
        nearly_all = len(self.failing) >= max(_FEWEST_FAILING, 0.8 * watched)
        if not nearly_all or 0 <= self._next_trial - now <= _TRIAL_EVERY:
            return False
        self._next_trial = now + _TRIAL_EVERY
        return True

"""Tell a shared outage from a dead target, so that back-off does not outlast its cause.

When a target recovers, those that broke after its last success may have had the same cause, such
as our own network. They get an early retry, within the budget like any other probe.
While nearly all are failing, one scout at a time looks for that recovery.
"""

import heapq
import math

from monitor.service.watch import Watch
from monitor.storage.values import Hold, TargetState

_EARLY_RETRIES = 3  # in one run of failures, so that flaky neighbours cannot undo a back-off
_OUTAGE = 2  # failures in a row
_CROWD = 5
_SCOUT_EVERY = 20.0


class Outages:
    def __init__(self) -> None:
        self.failing: set[Watch] = set()
        self._resting: set[Watch] = set()  # backing off, and not yet given a retry for it
        self._next_scout = 0.0
        self._since = math.inf  # the earliest start of an outage that has just ended

    def note(self, watch: Watch, before: TargetState) -> None:
        self.forget(watch)
        if watch.state.failures:
            self.failing.add(watch)
            if watch.state.hold == Hold.BACKOFF and watch.early_retries < _EARLY_RETRIES:
                self._resting.add(watch)
        else:
            if before.failures >= _OUTAGE and not watch.early_retries:
                self._since = min(self._since, before.last_success or 0.0)
            watch.early_retries = 0

    def forget(self, watch: Watch) -> None:
        self.failing.discard(watch)
        self._resting.discard(watch)

    def worth_retrying(self, now: float, watched: int) -> list[Watch]:
        """Each is idle: its back-off had not run out, so no probe of it is under way."""
        since, self._since = self._since, math.inf
        idle = (watch for watch in self._resting if watch.state.not_before > now)
        if since < math.inf:
            found = [watch for watch in idle if (watch.state.failing_since or 0.0) >= since]
            for watch in found:
                watch.early_retries += 1
        elif self._scout_is_due(now, watched):
            once_well = (watch for watch in idle if watch.state.last_success)
            found = heapq.nsmallest(1, once_well, key=lambda watch: watch.state.last_probe or 0.0)
        else:
            return []
        for watch in found:
            soonest = (watch.state.last_probe or 0.0) + watch.target.min_interval
            watch.state = watch.state._replace(not_before=soonest)
            self._resting.discard(watch)
        return found

    def _scout_is_due(self, now: float, watched: int) -> bool:
        nearly_all = len(self.failing) >= max(_CROWD, 0.8 * watched)
        if not nearly_all or 0 <= self._next_scout - now <= _SCOUT_EVERY:
            return False
        self._next_scout = now + _SCOUT_EVERY
        return True

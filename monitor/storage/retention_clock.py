"""The time by which rows count as old, which a wall clock that jumps ahead does not move.

The last believed time is stored. When the wall clock is far ahead of it, the clock is wrong or the
daemon was stopped for long. The two look alike, so only running time counts until the jump has
lasted: that keeps rows a little longer, where the other mistake would delete them all.
"""

import logging
import time
from collections.abc import Callable

from monitor.settings import Retention
from monitor.storage.lease import Lease
from monitor.storage.meta import read_meta, write_meta
from monitor.times import span

log = logging.getLogger("monitor")

_KEY = "retention_clock"  # the believed time, and for how long the wall clock has been doubted
_SMALL_JUMP = 3600.0  # believed at once
_LONGEST_DOUBT = 7 * 86400.0
_WORTH_LOGGING = 86400.0


class RetentionClock:
    def __init__(self, now: float, steady: Callable[[], float] = time.monotonic) -> None:
        """`now` is believed if the database has no time yet."""
        self._steady = steady
        self._started = now
        self._last_read = steady()
        self._warned = False

    async def read(self, lease: Lease, retention: Retention, now: float) -> float:
        """The time to prune by: `now`, or earlier."""
        stored = await read_meta(lease.database, _KEY)
        believed, doubted = map(float, stored.split()) if stored else (self._started, 0.0)
        reading = self._steady()
        elapsed, self._last_read = reading - self._last_read, reading
        # After a whole retention of doubt, the rows from before the jump are old either way.
        doubt_left = min(_LONGEST_DOUBT, max(retention.items, retention.outbox)) - doubted - elapsed
        if now < believed - _SMALL_JUMP:  # a clock that is behind must not set ours back
            believed, doubted = believed + elapsed, 0.0
        elif now <= believed + elapsed + _SMALL_JUMP or doubt_left <= 0:
            believed, doubted, self._warned = now, 0.0, False
        else:
            believed, doubted = believed + elapsed, doubted + elapsed
            if now > believed + _WORTH_LOGGING and not self._warned:
                self._warned = True
                log.warning(
                    "the clock is %s ahead of the last run; retention believes that in %s",
                    span(now - believed),
                    span(doubt_left),
                )
        async with lease.write() as connection:
            await write_meta(connection, _KEY, f"{believed} {doubted}".encode())
        return min(now, believed)

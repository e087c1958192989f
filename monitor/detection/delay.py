"""The detection delay, and the other rules that weigh an item's date against our probes."""

from dataclasses import dataclass

from monitor.detection.context import ParseContext
from monitor.detection.formats.dates import Stamp
from monitor.detection.types import Basis

_BACKDATING = 3600.0  # a date is believed up to this long before the last probe that lacked it


@dataclass(frozen=True, slots=True)
class Window:
    """From the previous successful probe to this one, on our clock."""

    since: float
    now: float
    clock_offset: float = 0.0

    @classmethod
    def of(cls, context: ParseContext, since: float | None = None) -> "Window":
        now = context.document.received
        since = context.past.last_success if since is None else since
        return cls(now if since is None else min(since, now), now, context.document.clock_offset)

    def instant(self, stamp: Stamp) -> float | None:
        """The date on our clock, unless it is unread or in the future."""
        if stamp.instant is None or stamp.instant - self.clock_offset > self.now:
            return None
        return stamp.instant - self.clock_offset

    def contains(self, stamp: Stamp) -> bool:
        instant = self.instant(stamp)
        return instant is not None and instant > self.since

    def delay(self, stamp: Stamp | None = None) -> tuple[float, Basis]:
        instant = self.instant(stamp) if stamp and stamp.exact else None
        if instant is not None and instant >= self.since - _BACKDATING:
            return self.now - instant, Basis.PUBLISHED
        return (self.now - self.since) / 2, Basis.ESTIMATED

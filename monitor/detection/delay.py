"""Compare an item's date with the times of our probes, to get its detection delay."""

from dataclasses import dataclass

from monitor.detection.context import ParseContext
from monitor.detection.formats.dates import ParsedDate
from monitor.detection.types import Basis
from monitor.times import HOUR

# An item often appears a while after its date. The date is believed if it is at most this much
# earlier than the last probe that did not show the item.
_BACKDATING = HOUR


@dataclass(frozen=True, slots=True)
class Window:
    """The time from the previous successful probe to this one, on our clock."""

    since: float
    now: float
    clock_offset: float = 0.0  # the server's clock minus ours

    @classmethod
    def of(cls, context: ParseContext, since: float | None = None) -> "Window":
        now = context.document.received
        since = context.previous.last_success if since is None else since
        return cls(now if since is None else min(since, now), now, context.document.clock_offset)

    def instant(self, date: ParsedDate) -> float | None:
        """The date on our clock. None if it could not be read or is in the future."""
        if date.instant is None or date.instant - self.clock_offset > self.now:
            return None
        return date.instant - self.clock_offset

    def contains(self, date: ParsedDate) -> bool:
        instant = self.instant(date)
        return instant is not None and instant > self.since

    def delay(self, date: ParsedDate | None = None) -> tuple[float, Basis]:
        """The time since the date if that can be believed, and otherwise half the window."""
        instant = self.instant(date) if date and date.exact else None
        if instant is not None and instant >= self.since - _BACKDATING:
            return self.now - instant, Basis.PUBLISHED
        return (self.now - self.since) / 2, Basis.ESTIMATED

    def describe(self, date: ParsedDate) -> str:
        """How the date was read, in words."""
        in_future = date.instant is not None and self.instant(date) is None
        return date.quality.value + (", in the future" if in_future else "")

"""Write instants and spans of time for people and for scripts."""

from datetime import UTC, datetime, timedelta

MINUTE = 60.0
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def rfc3339(instant: float | None) -> str | None:
    """Unix seconds as RFC 3339 in UTC, with milliseconds when there are any."""
    if instant is None:
        return None
    moment = _EPOCH + timedelta(milliseconds=round(instant * 1000))
    text = moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
    return text.replace("+00:00", "Z")


def span(seconds: float) -> str:
    """A duration rounded for reading: `250ms`, `4.2s`, `18.5m`, `3h`, `2d`."""
    for unit, size, start in (("d", 86400, 172800), ("h", 3600, 3600), ("m", 60, 60), ("s", 1, 1)):
        if seconds >= start:
            return f"{seconds / size:.1f}".removesuffix(".0") + unit
    return f"{seconds * 1000:.0f}ms"

"""Figures and times in words, the same on the pages and in the terminal."""

from monitor.times import rfc3339

_PERIODS = (("s", 1), ("min", 60), ("h", 3600), ("day", 86400), ("week", 604800))
_UNITS = (("d", 86400, 172800), ("h", 3600, 3600), ("m", 60, 60), ("s", 1, 0))  # size, first used


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rate(per_second: float | None) -> str | None:
    """In the shortest period that has an item: `3.5/h`, `12/day`."""
    if per_second is None:
        return None
    fitting = (period for period in _PERIODS if per_second * period[1] >= 1)
    name, seconds = next(fitting, ("year", 365 * 86400))
    number = per_second * seconds
    return f"{number:,.0f}/{name}" if number >= 10 else f"{number:.2g}/{name}"


def percent(part: float) -> str:
    if part >= 0.001 or not part:
        return f"{part * 100:.1f}".removesuffix(".0") + "%"
    return f"{part * 100:.4f}".rstrip("0") + "%" if part >= 1e-6 else "<0.0001%"


def a_day(per_second: float | None) -> str | None:
    """The number in one day: `1,440`, `0.5`."""
    if per_second is None:
        return None
    number = per_second * 86400
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"


def relative(instant: float | None, now: float) -> str | None:
    if instant is None:
        return None
    if 0 <= now - instant < 1:
        return "just now"
    gap = max(1, round(abs(now - instant)))
    length = next(f"{round(gap / size)}{unit}" for unit, size, least in _UNITS if gap >= least)
    return f"in {length}" if instant > now else f"{length} ago"


def moment(instant: float | None, now: float) -> str | None:
    return None if instant is None else f"{rfc3339(int(instant))} ({relative(instant, now)})"


def outcome(code: str | None) -> str | None:
    """How a probe ended."""
    return code and code.replace("_", " ").replace("http", "HTTP")

"""Format figures and times for people. An unknown value, None, stays None."""

from collections.abc import Sequence

from monitor.times import DAY, HOUR, MINUTE, rfc3339

_PERIODS = (("s", 1.0), ("min", MINUTE), ("h", HOUR), ("day", DAY), ("week", 7 * DAY))
# Each unit with its length, and the shortest time that is given in it.
_UNITS = (("d", DAY, 2 * DAY), ("h", HOUR, HOUR), ("m", MINUTE, MINUTE), ("s", 1.0, 0.0))
_NAMED = 5
# What to do about a missed `mean_delay`, by the value of the `Binding` that causes it.
REMEDIES = {
    "budget": "`budget` binds: raise it, or shorten the tick.",
    "spend": "`spend` binds: raise it.",
    "hosts": "Host limits bind: lower `hosts.gap` where that is welcome.",
    "min_interval": "`min_interval` binds: shorten it, or set `mean_delay: off`.",
    "cache_hints": "Cache hints bind: set `cache_hints: false` to probe before they expire.",
    "tick": "The tick binds: shorten it.",
}


def missed_delays(limit: str, count: int, names: Sequence[str], in_full: bool = False) -> str:
    """Say which targets miss their `mean_delay`, and why. `names` may be only some of `count`."""
    shown = names if in_full else names[:_NAMED]
    listed = ", ".join(shown) + (f" and {count - len(shown):,} more" if count > len(shown) else "")
    return f"`mean_delay` cannot be kept for {listed}. {REMEDIES[limit]}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rate(per_second: float | None) -> str | None:
    """A rate in the shortest period that has at least one item: `3.5/h`, `12/day`."""
    if per_second is None:
        return None
    fitting = (period for period in _PERIODS if per_second * period[1] >= 1)
    name, seconds = next(fitting, ("year", 365 * DAY))
    number = per_second * seconds
    return f"{number:,.0f}/{name}" if number >= 10 else f"{number:.2g}/{name}"


def percent(part: float) -> str:
    """A percentage with enough digits that a tiny part does not look like zero."""
    if part >= 0.001 or not part:
        return f"{part * 100:.1f}".removesuffix(".0") + "%"
    return f"{part * 100:.4f}".rstrip("0") + "%" if part >= 1e-6 else "<0.0001%"


def a_day(per_second: float | None) -> str | None:
    """A rate as the number in one day: `1,440`, `0.5`."""
    if per_second is None:
        return None
    number = per_second * DAY
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"


def relative(instant: float | None, now: float) -> str | None:
    """An instant as seen from now: `2m ago`, `just now`, `in 30s`."""
    if instant is None:
        return None
    if 0 <= now - instant < 1:
        return "just now"
    seconds = max(1, round(abs(now - instant)))
    length = next(
        f"{round(seconds / size)}{unit}" for unit, size, least in _UNITS if seconds >= least
    )
    return f"in {length}" if instant > now else f"{length} ago"


def moment(instant: float | None, now: float) -> str | None:
    """An instant in both forms: `2025-06-01T12:00:00Z (2m ago)`."""
    return None if instant is None else f"{rfc3339(int(instant))} ({relative(instant, now)})"


def outcome(code: str | None) -> str | None:
    """A probe's `Outcome` in words: `HTTP error` for `http_error`."""
    return code and code.replace("_", " ").replace("http", "HTTP")

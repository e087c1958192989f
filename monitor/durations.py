"""Read durations and rates as people write them."""

import re

from monitor.text import one_line
from monitor.times import DAY, HOUR, MINUTE

_UNITS = {
    name: seconds
    for seconds, names in (
        (0.001, "ms msec msecs millisecond milliseconds"),
        (1.0, "s sec secs second seconds"),
        (MINUTE, "m min mins minute minutes"),
        (HOUR, "h hr hrs hour hours"),
        (DAY, "d day days"),
        (7 * DAY, "w wk wks week weeks"),
        (30 * DAY, "mo month months"),
        (365 * DAY, "y yr yrs year years"),
    )
    for name in names.split()
}
_LONGEST = 1000 * _UNITS["year"]
_MAX_LENGTH = 100
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[-+]?[0-9]{1,2})?"
_PART = re.compile(rf"({_NUMBER}) ?([a-z]+) ?")
_RATE = re.compile(rf"({_NUMBER}) ?(?:/|per ) ?(.+)")


class QuantityError(ValueError):
    """Text that is not a duration or a rate. `cause` says why, without quoting the text."""

    def __init__(self, text: str, cause: str) -> None:
        super().__init__(f"'{one_line(text, 40)}' {cause}")
        self.cause = cause


def parse_duration(text: str) -> float:
    """Seconds from `250ms`, `5 min`, `1h30m`, `2 days` or a bare number of seconds."""
    seconds = _seconds(_fold(text))
    if seconds is None:
        cause = "is negative" if text.lstrip().startswith("-") else "is not a duration"
        advice = "write 250ms, 10s, 5m, 1h30m, 2d or a number of seconds"
        raise QuantityError(text, f"{cause}: {advice}")
    if seconds > _LONGEST:
        raise QuantityError(text, "is longer than 1,000 years")
    return seconds


def parse_rate(text: str) -> float:
    """Items a second from `12/day`, `3 per hour` or `1/15m`."""
    if match := _RATE.fullmatch(_fold(text)):
        count, period = match.groups()
        seconds = _UNITS.get(period) or _seconds(period)
        if seconds and len(count) <= _MAX_LENGTH and 1e-6 <= seconds <= _LONGEST:
            return float(count) / seconds
    raise QuantityError(text, "is not a rate: write 12/day, 3/hour or 1/15m")


def _seconds(text: str) -> float | None:
    if not text or len(text) > _MAX_LENGTH:
        return None
    if re.fullmatch(_NUMBER, text):
        return float(text)
    total, position, previous = 0.0, 0, float("inf")
    while position < len(text):
        part = _PART.match(text, position)
        # Each unit must be smaller than the last: `1m1m` and `30m1h` are probably typos.
        if part is None or _UNITS.get(part[2], previous) >= previous:
            return None
        previous = _UNITS[part[2]]
        total += float(part[1]) / 1000 if previous < 1 else float(part[1]) * previous
        position = part.end()
    return total


def _fold(text: str) -> str:
    return " ".join(text.lower().split())

"""Read the start of a span of time, for `--since` and `?since=`."""

import contextlib
import re
from datetime import UTC, datetime

from monitor.durations import parse_duration
from monitor.text import one_line

# In a query string an unescaped plus sign arrives as a space.
_LOST_PLUS = re.compile(r"(?<=\d:\d\d)(\.\d+)? (?=\d\d:?\d\d$)")


def parse_since(text: str, now: float) -> float:
    """Unix seconds from a duration before now, or an RFC 3339 time or date (UTC unless it says)."""
    text = text.strip()
    with contextlib.suppress(ValueError, OverflowError):
        if not re.match(r"\d{4}-", text):
            return now - parse_duration(text.removesuffix(" ago"))
        moment = datetime.fromisoformat(_LOST_PLUS.sub(r"\1+", text).upper())
        # Times are printed to the nearest millisecond: an item's own must include the item.
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - 0.0005
    raise ValueError(
        f"'{one_line(text, 40)}' is neither a duration nor a time:"
        " write 90m, 2d, 2025-06-01 or 2025-06-01T12:00:00Z"
    )

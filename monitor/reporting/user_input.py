"""Read what a user gives to select targets and items: a target's name, or a start time."""

import contextlib
import difflib
import heapq
import re
from collections.abc import Iterable
from datetime import UTC, datetime

from monitor.durations import parse_duration
from monitor.errors import UsageError
from monitor.settings import Config
from monitor.storage.migrate import NothingStored
from monitor.storage.reports import Reports, TargetReport
from monitor.storage.target_queries import find_target, read_names
from monitor.target import Target
from monitor.text import one_line

_SHORTLIST = 50  # names given to difflib, which is too slow for 100,000
# In a query string, the unescaped plus sign of a zone offset arrives as a space.
_LOST_PLUS = re.compile(r"(?<=\d:\d\d)(\.\d+)? (?=\d\d:?\d\d$)")


async def require_target(reports: Reports, text: str, retired: bool = False) -> TargetReport:
    """Find a target by name, URL or title. With `retired`, it may have left the config."""
    if target := await find_target(reports, text, retired):
        return target
    if names := await read_names(reports):
        raise unknown_target(text, names)
    raise NothingStored(f"database {reports.database.name} holds no targets yet")


def require_configured(config: Config, text: str) -> list[Target]:
    """Find targets in the config by name or URL, for when nothing is stored yet."""
    if found := [each for each in config.targets if text in (each.name, each.url)]:
        return found
    raise unknown_target(text, (each.name for each in config.targets))


def unknown_target(text: str, names: Iterable[str]) -> UsageError:
    """The error for a name that matches no target. It suggests the nearest one."""
    wanted = text.casefold()[:200]
    trigrams = {wanted[start : start + 3] for start in range(len(wanted))}
    folded = {name.casefold(): name for name in names}
    shortlist = heapq.nlargest(
        _SHORTLIST, folded, key=lambda name: (sum(each in name for each in trigrams), -len(name))
    )
    close = difflib.get_close_matches(wanted, shortlist, n=1, cutoff=0.5)
    close += [name for name in shortlist if wanted in name]
    advice = f"did you mean '{folded[close[0]]}'?" if close else "`monitor status` lists them"
    return UsageError(f"no target is named '{one_line(text, 200)}'; {advice}")


def parse_since(text: str, now: float) -> float:
    """Unix seconds from a duration before now, or from an RFC 3339 time or date (default: UTC)."""
    text = text.strip()
    with contextlib.suppress(ValueError, OverflowError):
        if not re.match(r"\d{4}-", text):
            return now - parse_duration(text.removesuffix(" ago"))
        moment = datetime.fromisoformat(_LOST_PLUS.sub(r"\1+", text).upper())
        # Printed times are rounded to the millisecond. Start half of one earlier, so that an
        # item's printed time always selects that item.
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - 0.0005
    raise ValueError(
        f"'{one_line(text, 40)}' is neither a duration nor a time:"
        " write 90m, 2d, 2025-06-01 or 2025-06-01T12:00:00Z"
    )

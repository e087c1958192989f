"""Find the target that a command names, or suggest the nearest name."""

import difflib
import heapq
from collections.abc import Iterable

from monitor.errors import UsageError
from monitor.storage.listing import find_target, read_names
from monitor.storage.reports import Reports, TargetReport
from monitor.storage.schema import NothingStored
from monitor.text import one_line

_SHORTLIST = 50  # difflib is too slow for 100,000 names


async def require_target(reports: Reports, text: str, retired: bool = False) -> TargetReport:
    if target := await find_target(reports, text, retired):
        return target
    if names := await read_names(reports):
        raise unknown_target(text, names)
    raise NothingStored(f"database {reports.database.name} holds no targets yet")


def unknown_target(text: str, names: Iterable[str]) -> UsageError:
    wanted = text.casefold()[:200]
    pieces = {wanted[start : start + 3] for start in range(len(wanted))}
    folded = {name.casefold(): name for name in names}
    shortlist = heapq.nlargest(
        _SHORTLIST, folded, key=lambda name: (sum(piece in name for piece in pieces), -len(name))
    )
    close = difflib.get_close_matches(wanted, shortlist, n=1, cutoff=0.5)
    close += [name for name in shortlist if wanted in name]
    advice = f"did you mean '{folded[close[0]]}'?" if close else "`monitor status` lists them"
    return UsageError(f"no target is named '{one_line(text, 200)}'; {advice}")

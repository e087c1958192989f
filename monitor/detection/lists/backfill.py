"""Tell news from back-fill: old entries that a feed starts to show after the baseline.

An unseen entry is back-fill when it is older than everything in the baseline, and is not listed
where new entries arrive. Neither is enough alone, because publishers back-date new entries and
list them out of order.
"""

import math
from collections.abc import Sequence
from operator import gt, lt

from monitor.detection.context import ParseContext
from monitor.detection.formats.dates import ParsedDate, Quality, read_date
from monitor.detection.lists.identity.identify import Comparison
from monitor.detection.lists.identity.seen import BaselineDates
from monitor.detection.lists.items import DatedItem
from monitor.times import DAY, HOUR

# How much earlier than the real publication a date of each quality can be.
_MARGINS = {
    Quality.EXACT: HOUR,
    Quality.TARGET_ZONE: HOUR,
    Quality.NO_ZONE: DAY,
    Quality.AMBIGUOUS_ZONE: DAY,
    Quality.DATE_ONLY: 2 * DAY,
    Quality.AMBIGUOUS_DAY: 366 * DAY,
}


def split(
    context: ParseContext, comparison: Comparison, found: list[DatedItem]
) -> tuple[list[DatedItem], list[DatedItem], BaselineDates]:
    """Split the items of the unseen entries into news and back-fill. Also gives dates to store."""
    baseline = comparison.seen.baseline_dates
    if context.reading.backfill or not any(_is_old(baseline, date) for _, date in found):
        return found, [], baseline
    dates = all_dates(context, comparison, found)
    unseen = {entry for entry, _ in comparison.unseen}
    positions = [n for n, entry in enumerate(comparison.listed.values()) if entry in unseen]
    late = _find(baseline, dates, set(positions))
    if late and math.isinf(baseline.oldest):  # the first document was empty, so use this one
        baseline = add_to_baseline(baseline, dates)
    pairs = list(zip(positions, found, strict=True))
    news = [item for position, item in pairs if position not in late]
    return news, [item for position, item in pairs if position in late], baseline


def add_to_baseline(baseline: BaselineDates, dates: Sequence[ParsedDate]) -> BaselineDates:
    """Take in the dates of entries that are baseline. They must be in the feed's order."""
    instants = _instants(dates)
    order = _order(instants)
    oldest = min([baseline.oldest, *instants])
    return BaselineDates(baseline.taken, oldest, baseline.order if order is None else order)


def all_dates(
    context: ParseContext, comparison: Comparison, found: list[DatedItem]
) -> list[ParsedDate]:
    """The dates of all the entries, in the document's order. Those in `found` are read already."""
    if len(found) == len(comparison.listed):
        return [date for _, date in found]
    return [read_date(entry.date, context.reading.timezone) for entry in comparison.listed.values()]


def _is_old(baseline: BaselineDates, date: ParsedDate) -> bool:
    instant = _instant(date)
    if instant is None or instant >= baseline.oldest:
        return False
    if baseline.oldest <= baseline.taken and date.quality is not Quality.AMBIGUOUS_DAY:
        return True
    # The baseline had no past dates (it was empty, or listed coming events), or this date may have
    # its day and month swapped. Then it must also be clearly earlier than the first probe.
    return instant + _MARGINS[date.quality] < baseline.taken


def _find(baseline: BaselineDates, dates: Sequence[ParsedDate], unseen: set[int]) -> set[int]:
    """Which of the unseen entries are back-fill. Entries are given by their positions."""
    if len(dates) == 1:
        return set()  # a feed of one entry has no other position for a new one
    old = {position for position in unseen if _is_old(baseline, dates[position])}
    known = [position for position in range(len(dates)) if position not in unseen]
    # The entries that show where new ones arrive: the known ones, or else those that are not old.
    anchors = known or [position for position in range(len(dates)) if position not in old]
    if not anchors or (not known and math.isinf(baseline.oldest)):
        return old
    order = _order(_instants([dates[position] for position in anchors]))
    if order is None:
        order = 1 if len(old) > 1 and _order(_instants(dates)) == 1 else baseline.order
    elif len(anchors) == 2 and order != baseline.order:
        order = 0  # one re-dated entry is enough to reverse the order of two
    # New entries arrive next to the newest one. That need not be the first: others may be pinned.
    newest_date = max(_instant(dates[position]) or 0.0 for position in anchors)
    newest = [position for position in anchors if (_instant(dates[position]) or 0.0) == newest_date]
    if order > 0:
        return {position for position in old if position <= newest[-1]}
    if order < 0:
        return {position for position in old if position >= newest[0]}
    return {position for position in old if newest[0] <= position <= anchors[-1]}


def _instant(date: ParsedDate) -> float | None:
    """None for the start of 1970 too, which software writes when it has no date."""
    return None if date.instant is None or abs(date.instant) < DAY else date.instant


def _instants(dates: Sequence[ParsedDate]) -> list[float]:
    return [instant for instant in map(_instant, dates) if instant is not None]


def _order(instants: list[float]) -> int | None:
    """A value for `BaselineDates.order`, or None if there are no two different dates."""
    rises = sum(map(lt, instants, instants[1:]))
    falls = sum(map(gt, instants, instants[1:]))
    if not rises and not falls:
        return None
    return -1 if falls >= 3 * rises else 1 if rises >= 3 * falls else 0

"""Compare a list with its memory, and sort the unseen entries into news and baseline."""

from monitor.detection.context import ParseContext
from monitor.detection.delay import Window
from monitor.detection.legacy import old_memories
from monitor.detection.limits import check_entries
from monitor.detection.lists import backfill, items, paging, updates
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.identify import identify, is_another_source
from monitor.detection.lists.identity.seen import BaselineDates, SeenItems
from monitor.detection.lists.items import DatedItem
from monitor.detection.memory import Layout, decode
from monitor.detection.types import ExplainedItem, Finding, Item
from monitor.target import Kind

_ALTERNATING = "an entry alternates between two texts; it is reported when one holds for 3 probes"


def recall_list(context: ParseContext) -> SeenItems:
    """The target's memory. It is empty if the target has not been a list so far."""
    seen = decode(context.previous.memory, Layout.LIST, SeenItems.read)
    return seen or old_memories.read_list(context) or SeenItems()


def compare_list(
    context: ParseContext,
    kind: Kind,
    entries: list[Entry],
    seen: SeenItems,
    *,
    edited: bool = False,
    next_link: str = "",
) -> Finding:
    """The finding for a document with these entries.

    With `edited`, it is read as if the target's settings had just changed.
    `next_link` is the address of the next page, if the body gives one.
    """
    check_entries(len(entries), context.limits)
    edited = edited or context.previous.edited
    restart = edited or not seen.has_baseline
    if restart:
        seen = _ready_for_baseline(context, seen, entries, edited)
    this_round = paging.enter_page(context, seen.round, restart=restart)
    window = Window.of(context, this_round.since or None)

    comparison = identify(seen, entries, kind, context.limits.identities)
    if seen.is_from_first_release:
        comparison = old_memories.upgrade_list(context, kind, entries, seen, comparison, window)
    # The first baseline gets no summaries: it is never announced, and it may be large.
    with_summaries = kind is Kind.FEED and seen.has_baseline
    found = items.make_items(context, comparison.unseen, with_summaries=with_summaries)
    count, dates = len(comparison.listed), comparison.seen.baseline_dates

    old: list[DatedItem] = []
    if is_baseline := paging.needs_baseline(this_round):
        new, baseline, history = _take_baseline(context, seen, found, count, window)
        if kind is Kind.FEED:
            dates = backfill.add_to_baseline(dates, backfill.all_dates(context, comparison, found))
    else:
        if kind is Kind.FEED:
            found, old, dates = backfill.split(context, comparison, found)
        new = items.with_delays(_oldest_first(found), window)
        baseline, history = items.without_delays(_oldest_first(old)), ()
    # If no known entry is left on the last page, others may have scrolled off unseen.
    all_new = not is_baseline and seen.listed > 0 and 0 < count == len(new)

    edits = updates.find(context, comparison, window)
    next_round, follow = paging.leave_page(context, this_round, count, next_link)
    after = comparison.seen._replace(
        has_baseline=True, baseline_dates=dates, round=next_round, texts=edits.texts
    )
    return Finding(
        kind,
        after.write() if restart or after != seen else None,
        new + edits.items,
        baseline,
        history,
        overflowed=all_new and this_round.page == context.reading.pages,
        follow=follow,
        recheck=edits.recheck,
        note=_ALTERNATING if edits.alternating else None,
        alternating=edits.alternating,
        backfilled=len(old),
    )


def explain_list(context: ParseContext, entries: list[Entry]) -> tuple[ExplainedItem, ...]:
    check_entries(len(entries), context.limits)
    return items.explain(context, identify(SeenItems(), entries, Kind.FEED, 0).unseen)


def _ready_for_baseline(
    context: ParseContext, seen: SeenItems, entries: list[Entry], edited: bool
) -> SeenItems:
    """The memory to start a baseline from. It keeps its items, unless they are another site's."""
    if edited and is_another_source(seen, entries):
        seen = SeenItems(has_baseline=True, discovery=seen.discovery)
    server_time = context.document.received + context.document.clock_offset
    return seen._replace(baseline_dates=BaselineDates(taken=server_time), texts=b"")


def _take_baseline(
    context: ParseContext, seen: SeenItems, found: list[DatedItem], count: int, window: Window
) -> tuple[tuple[Item, ...], tuple[Item, ...], tuple[float, ...]]:
    """The finding's `new`, `baseline` and `history`, for a document of `count` entries."""
    previous = context.previous
    if seen.has_baseline or (previous.edited and previous.last_success is not None):
        return *items.split_after_edit(_oldest_first(found), count, window), ()
    instants = (window.instant(date) for _, date in found if date.exact)
    history = sorted(instant for instant in instants if instant is not None)
    return (), items.without_delays(_oldest_first(found)), tuple(history)


def _oldest_first(found: list[DatedItem]) -> list[DatedItem]:
    """Where dates do not settle the order, assume that the list has its newest entry first."""
    return items.sort_by_date(found[::-1])

"""Compare a list with its memory, and sort the unseen entries into news and baseline.

A list with several pages is read in rounds, one page a probe. A round starts at the configured
address, follows `next` links up to the target's `pages`, and returns. All pages share one memory,
so an entry that moves between them is known. A failed probe ends the round.
"""

from monitor.detection.context import ParseContext, Window
from monitor.detection.formats.urls import address_hash, fetchable
from monitor.detection.legacy import old_memories
from monitor.detection.limits import check_entries
from monitor.detection.lists import backfill, items, updates
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.identify import identify, is_another_source
from monitor.detection.lists.identity.seen import NO_ADDRESS, BaselineDates, Round, SeenItems
from monitor.detection.lists.items import DatedItem
from monitor.detection.memory import Layout, decode
from monitor.detection.types import ExplainedItem, Finding, Follow, Item
from monitor.target import Kind

_ALTERNATING = "an entry alternates between two texts; it is reported when one holds for 3 probes"


def recall_list(context: ParseContext) -> SeenItems:
    """The target's memory. It is empty if the target has not been a list so far."""
    seen = decode(context.previous.memory, Layout.LIST, SeenItems.read)
    return seen or old_memories.read_list(context) or SeenItems()


def compare_list(
    context: ParseContext, kind: Kind, entries: list[Entry], seen: SeenItems, next_link: str = ""
) -> Finding:
    """`next_link` is the address of the next page, if the body gives one."""
    check_entries(len(entries), context.limits)
    restart = context.previous.edited or not seen.has_baseline
    if restart:
        # The memory keeps its items, unless they are another site's.
        if context.previous.edited and is_another_source(seen, entries):
            seen = SeenItems(has_baseline=True, discovery=seen.discovery)
        server_time = context.document.received + context.document.clock_offset
        seen = seen._replace(baseline_dates=BaselineDates(taken=server_time), texts=b"")
    this_round = _enter_page(context, seen.round, restart=restart)
    window = context.window(this_round.since or None)

    if seen.is_from_first_release:
        comparison = old_memories.identify_upgrading(context, kind, entries, seen, window)
    else:
        comparison = identify(seen, entries, kind, context.limits.identities)
    # The first baseline gets no summaries: it is never announced, and it may be large.
    with_summaries = kind is Kind.FEED and seen.has_baseline
    found = items.make_items(context, comparison.unseen, with_summaries=with_summaries)
    count, dates = len(comparison.listed), comparison.seen.baseline_dates

    old: list[DatedItem] = []
    if kind is Kind.FEED and this_round.needs_baseline:
        dates = backfill.add_to_baseline(dates, backfill.all_dates(context, comparison, found))
    elif kind is Kind.FEED:
        found, old, dates = backfill.split(context, comparison, found)
    # Where dates do not settle the order, assume that the list has its newest entry first.
    found, old = items.sort_by_date(found[::-1]), items.sort_by_date(old[::-1])
    if this_round.needs_baseline:
        new, baseline, history = _take_baseline(context, seen, found, count, window)
    else:
        new, baseline, history = items.with_delays(found, window), items.without_delays(old), ()
    # If no known entry is left on the last page, others may have scrolled off unseen.
    all_new = not this_round.needs_baseline and seen.listed > 0 and 0 < count == len(new)

    edits = updates.find(context, comparison, window)
    next_round, follow = _leave_page(context, this_round, count, next_link)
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


def _take_baseline(
    context: ParseContext, seen: SeenItems, found: list[DatedItem], count: int, window: Window
) -> tuple[tuple[Item, ...], tuple[Item, ...], tuple[float, ...]]:
    """The finding's `new`, `baseline` and `history`, for a document of `count` entries."""
    previous = context.previous
    if seen.has_baseline or (previous.edited and previous.last_success is not None):
        return *items.split_after_edit(found, count, window), ()
    instants = (window.instant(date) for _, date in found if date.exact)
    history = sorted(instant for instant in instants if instant is not None)
    return (), items.without_delays(found), tuple(history)


# Walking through the pages


def _enter_page(context: ParseContext, before: Round, *, restart: bool) -> Round:
    """The round with this document as its current page. `restart`: all pages need a baseline."""
    if context.reading.pages <= 1:
        return Round(page=1, baseline_from=1 if restart else 0)
    if not restart and before.next_page == address_hash(context.document.url):
        return before._replace(page=before.page + 1)
    # A round that was cut short did not count the whole list, so the one before may know better.
    finished = before.next_page == NO_ADDRESS
    return Round(
        page=1,
        baseline_from=1 if restart else before.baseline_from,
        last_entries=before.entries if finished else max(before.entries, before.last_entries),
        since=context.previous.last_success or 0.0,
    )


def _leave_page(
    context: ParseContext, current: Round, entries: int, next_link: str
) -> tuple[Round, Follow | None]:
    """The round to remember after a page with this many entries, and where to go next."""
    if context.reading.pages <= 1:
        return Round(), None
    current = current._replace(entries=current.entries + entries)
    url = _next_address(context, next_link) if entries else None
    if url is None or current.page >= context.reading.pages:
        follow = Follow("", urgent=False) if current.page > 1 else None
        return current._replace(next_page=NO_ADDRESS, baseline_from=0), follow
    baseline_from = current.page + 1 if current.needs_baseline else current.baseline_from
    return current._replace(next_page=address_hash(url), baseline_from=baseline_from), Follow(url)


def _next_address(context: ParseContext, link_in_body: str) -> str | None:
    """A Link header comes before the body's link. A link to the page itself is ignored."""
    document = context.document
    link = next((url for relation, url in document.links if relation == "next"), link_in_body)
    url = fetchable(link, document.base_url) if link else None
    this_page = address_hash(document.url), address_hash(document.base_url)
    return None if url is None or address_hash(url) in this_page else url

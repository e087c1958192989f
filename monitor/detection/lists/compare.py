"""The finding for a document that is a list of entries: a feed, or matches in a page or JSON."""

import math

from monitor.detection.context import ParseContext
from monitor.detection.delay import Window
from monitor.detection.formats.dates import Stamp, read_date
from monitor.detection.limits import check_entries
from monitor.detection.lists import backfill, items, paging, updates
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.identify import (
    Comparison,
    compare,
    is_another_source,
    known_formerly,
)
from monitor.detection.lists.identity.seen import Horizon, SeenItems
from monitor.detection.lists.items import Dated
from monitor.detection.types import ExplainedItem, Finding
from monitor.target import Kind

_ALTERNATING = "an entry alternates between two texts; it is reported when one holds for 3 probes"


def recall_seen(context: ParseContext) -> SeenItems:
    return SeenItems.recall(context.past.memory)


def find(
    context: ParseContext,
    kind: Kind,
    entries: list[Entry],
    seen: SeenItems,
    *,
    edited: bool = False,
    next_page: str = "",
) -> Finding:
    """`edited` treats the document as if the target's settings had just changed."""
    check_entries(len(entries), context.limits)
    past = context.past
    edited = edited or past.edited
    if edited and is_another_source(seen, entries):
        seen = SeenItems(started=True, discovery=seen.discovery)
    afresh = edited or not seen.started
    if afresh:
        began = context.document.received + context.document.clock_offset
        seen = seen._replace(horizon=Horizon(began), texts=b"")
    here = paging.arrive(context, seen.round, afresh=afresh)
    window = Window.of(context, here.since or None)
    comparison = _compare(context, kind, entries, seen, window)
    # A first baseline gets no summaries: nobody is told of it, and it may be large.
    found = items.make_items(context, comparison.unseen, kind is Kind.FEED and seen.started)
    count = len(comparison.listed)

    unread, horizon = paging.is_unread(here), seen.horizon
    history: tuple[float, ...] = ()
    if not unread:
        late: list[Dated] = []
        if kind is Kind.FEED and count:
            found, late, horizon = _without_backfill(context, comparison, found)
        new, baseline = items.timed(_in_order(found), window), items.untimed(_in_order(late))
    elif seen.started or (past.edited and past.last_success is not None):
        new, baseline = items.after_edit(_in_order(found), count, window)
    else:
        new, baseline, history = (), items.untimed(_in_order(found)), _history(found, window)
    if unread and kind is Kind.FEED:
        horizon = backfill.with_baseline(horizon, _stamps(context, comparison, found))
    elif seen.upgrading and count and kind is not Kind.FEED:
        horizon = Horizon(context.document.received)  # which ends the upgrade
    all_new = not unread and bool(seen.present) and 0 < count == len(new)

    edits = updates.find(context, comparison, window) if context.reading.updates else updates.NONE
    last_page = here.page == context.reading.pages
    here, follow = paging.leave(context, here, count, next_page)
    after = comparison.seen._replace(started=True, horizon=horizon, round=here, texts=edits.texts)
    return Finding(
        kind,
        after.write() if afresh or after != seen else None,
        new + edits.items,
        baseline,
        history,
        overflowed=all_new and last_page,
        follow=follow,
        recheck=edits.recheck,
        note=_ALTERNATING if edits.alternating else None,
        alternating=edits.alternating,
        backfilled=0 if unread else len(baseline),
    )


def explain(context: ParseContext, entries: list[Entry]) -> tuple[ExplainedItem, ...]:
    check_entries(len(entries), context.limits)
    return items.explained(context, compare(SeenItems(), entries, Kind.FEED, 0).unseen)


def _compare(
    context: ParseContext, kind: Kind, entries: list[Entry], seen: SeenItems, window: Window
) -> Comparison:
    """As `compare`, but an entry is not unseen just because the first release read it otherwise."""
    comparison = compare(seen, entries, kind, context.limits.identities)
    if not seen.upgrading or not any(entry.former for entry, _ in comparison.unseen):
        return comparison
    known = known_formerly(seen, entries, kind)

    def is_known(entry: Entry) -> bool:
        # A date that the first release could not see may show that the entry is another one.
        newly_dated = entry.former and not entry.former.date and not entry.former.id
        fresh = newly_dated and window.contains(read_date(entry.date, context.reading.timezone))
        return entry in known and not fresh

    return comparison._replace(unseen=[u for u in comparison.unseen if not is_known(u.entry)])


def _in_order(found: list[Dated]) -> list[Dated]:
    """Lists usually have their newest entry first."""
    return items.oldest_first(found[::-1]) if len(found) > 1 else found


def _history(found: list[Dated], window: Window) -> tuple[float, ...]:
    instants = (window.instant(stamp) for _, stamp in found if stamp.exact)
    return tuple(sorted(instant for instant in instants if instant is not None))


def _without_backfill(
    context: ParseContext, comparison: Comparison, found: list[Dated]
) -> tuple[list[Dated], list[Dated], Horizon]:
    """The news, the back-fill, and the horizon to remember."""
    seen, horizon = comparison.seen, comparison.seen.horizon
    if not seen.upgrading and not any(backfill.is_old(horizon, stamp) for _, stamp in found):
        return found, [], horizon
    stamps = _stamps(context, comparison, found)
    unseen = {entry for entry, _ in comparison.unseen}
    places = [place for place, entry in enumerate(comparison.listed.values()) if entry in unseen]
    if seen.upgrading:
        taken = set(places)
        known = [stamp for place, stamp in enumerate(stamps) if place not in taken]
        since = context.past.last_success or context.document.received
        horizon = backfill.after_upgrade(known, since)
    late = set() if context.reading.backfill else backfill.find(horizon, stamps, set(places))
    if late and math.isinf(horizon.oldest):  # the first answer was empty: this is the baseline
        horizon = backfill.with_baseline(horizon, stamps)
    pairs = list(zip(places, found, strict=True))
    news = [dated for place, dated in pairs if place not in late]
    return news, [dated for place, dated in pairs if place in late], horizon


def _stamps(context: ParseContext, comparison: Comparison, found: list[Dated]) -> list[Stamp]:
    """The dates of all the entries, in the document's order."""
    if len(found) == len(comparison.listed):
        return [stamp for _, stamp in found]
    return [read_date(entry.date, context.reading.timezone) for entry in comparison.listed.values()]

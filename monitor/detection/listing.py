"""The finding for a document that is a list of entries: a feed, or matches in a page or JSON."""

from dataclasses import replace

from monitor.detection import items
from monitor.detection.context import ParseContext
from monitor.detection.delay import Window
from monitor.detection.identity.entries import Entry
from monitor.detection.identity.novelty import compare, is_another_source
from monitor.detection.identity.seen import SeenItems
from monitor.detection.limits import check_entries
from monitor.detection.memory import Layout, decode, encode
from monitor.detection.values import ExplainedItem, Finding
from monitor.target import Kind

QUICK_ENTRIES = 100
_QUICK_ROWS = 600


def recall_seen(context: ParseContext) -> SeenItems:
    memory = context.past.memory
    if memory and memory.startswith(encode(Layout.SEEN_ITEMS)):
        context.require_worker(SeenItems.rows_in(memory) > _QUICK_ROWS)
    return decode(memory, Layout.SEEN_ITEMS, SeenItems.read) or SeenItems()


def find(
    context: ParseContext,
    kind: Kind,
    entries: list[Entry],
    seen: SeenItems,
    *,
    edited: bool = False,
) -> Finding:
    check_entries(len(entries), context.limits)
    context.require_worker(len(entries) > QUICK_ENTRIES)
    edited = edited or context.past.edited
    if edited and is_another_source(seen, entries):
        seen = SeenItems(started=True, discovery=seen.discovery)
    stable_ids = kind is Kind.JSON
    unseen, count, after = compare(seen, entries, context.limits.identities, stable_ids=stable_ids)
    memory = None
    if after is not seen or edited or not seen.started:
        memory = (after if after.started else replace(after, started=True)).write()
    found = items.oldest_first(items.make_items(context, unseen[::-1]))
    window = Window.of(context)
    if not seen.started and not (context.past.edited and context.past.last_success is not None):
        instants = (window.instant(stamp) for _, stamp in found if stamp.exact)
        history = tuple(sorted(instant for instant in instants if instant is not None))
        return Finding(kind, memory, baseline=items.untimed(found), history=history)
    if edited:
        return Finding(kind, memory, *items.after_edit(found, count, window))
    overflowed = bool(seen.present) and 0 < count == len(unseen)
    return Finding(kind, memory, items.timed(found, window), overflowed=overflowed)


def explain(context: ParseContext, entries: list[Entry]) -> tuple[ExplainedItem, ...]:
    check_entries(len(entries), context.limits)
    return items.explained(context, compare(SeenItems(), entries, 0).unseen)


recall_ledger = recall_seen  # until the other kinds use the new name

"""With `confirmations`, hold back an item of a list until enough probes in a row have found it.

An item that is held back stays out of the list's memory, so the next probe finds it again. The
counts are stored in a wrapper around that memory.
"""

import struct
from collections.abc import Callable
from copy import copy
from dataclasses import replace

from monitor.detection.context import ParseContext
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.identify import identify
from monitor.detection.lists.identity.seen import SeenItems
from monitor.detection.lists.items import make_items
from monitor.detection.memory import Layout, decode, digest, encode
from monitor.detection.types import Change, Finding, Item
from monitor.target import Kind

_HEADER = struct.Struct("<I")
_COUNT = struct.Struct("<8sI")
_Counts = dict[bytes, int]  # how many probes in a row have found each item


def confirm(context: ParseContext, examine: Callable[[ParseContext], Finding]) -> Finding:
    """Call `examine`, and take the unconfirmed items out of its finding.

    If only some are confirmed, it is called again, and must then use `without_unconfirmed`.
    A change of a page or a value passes through, because `state_changes` counts those itself.
    """
    before: _Counts = {}
    if pending := decode(context.previous.memory, Layout.UNCONFIRMED, _unwrap):
        before, inner = pending
        context = context.with_memory(inner)
    finding = examine(context)
    memory, needed = context.previous.memory, context.reading.confirmations
    if memory and needed > 1 and not context.previous.edited:
        news = {_key(item): item for item in finding.new if item.change is not Change.CHANGED}
        counts = {key: 1 + before.get(key, 0) for key in news}
        unconfirmed = {key: count for key, count in counts.items() if count < needed}
        if unconfirmed and len(unconfirmed) == len(news):
            memory = _wrap(unconfirmed, memory)
            return Finding(finding.kind, memory, recheck=True, note=finding.note)
        if unconfirmed:
            context = copy(context)
            context.unconfirmed = frozenset(news[key].id for key in unconfirmed)
            finding = examine(context)
            memory = _wrap(unconfirmed, finding.memory or memory)
            return replace(finding, memory=memory, recheck=True)
    # Nothing is pending any more, so a wrapper is replaced by the memory inside it.
    return replace(finding, memory=finding.memory or memory) if pending else finding


def without_unconfirmed(
    context: ParseContext, kind: Kind, entries: list[Entry], seen: SeenItems
) -> list[Entry]:
    if not context.unconfirmed:
        return entries
    unseen = identify(seen, entries, kind, context.limits.identities).unseen
    pairs = zip(unseen, make_items(context, unseen), strict=True)
    held_back = {entry for (entry, _), (item, _) in pairs if item.id in context.unconfirmed}
    return [entry for entry in entries if entry not in held_back]


def _wrap(counts: _Counts, memory: bytes) -> bytes:
    packed = (_COUNT.pack(*each) for each in counts.items())
    return encode(Layout.UNCONFIRMED, _HEADER.pack(len(counts)), *packed, memory)


def _unwrap(data: bytes) -> tuple[_Counts, bytes]:
    end = _HEADER.size + _HEADER.unpack_from(data)[0] * _COUNT.size
    return dict(_COUNT.iter_unpack(data[_HEADER.size : end])), data[end:]


def _key(item: Item) -> bytes:
    """What is counted: a new entry by its id, and an edit by what it changes."""
    return digest(item.id if item.change is Change.NEW else f"{item.title}\0{item.diff}")

"""`confirmations` for a list: each piece of news waits until enough probes in a row have shown it.

Meanwhile the list's memory does not have it, and lies inside an envelope that counts the probes.
"""

import struct
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from monitor.detection.context import ParseContext
from monitor.detection.lists import compare as listing
from monitor.detection.lists import items
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.identify import compare
from monitor.detection.lists.identity.seen import SeenItems
from monitor.detection.memory import Layout, decode, digest, encode
from monitor.detection.types import Change, Finding, Item
from monitor.target import Kind

_HEADER = struct.Struct("<I")
_COUNT = struct.Struct("<8sI")
_OF_LISTS = (Change.NEW, Change.UPDATED)


class _Waiting(NamedTuple):
    probes: dict[bytes, int]  # in a row that have found each item
    memory: bytes

    @classmethod
    def read(cls, data: bytes) -> "_Waiting":
        end = _HEADER.size + _HEADER.unpack_from(data)[0] * _COUNT.size
        return cls(dict(_COUNT.iter_unpack(data[_HEADER.size : end])), data[end:])

    def write(self) -> bytes:
        counts = (_COUNT.pack(*each) for each in self.probes.items())
        return encode(Layout.UNCONFIRMED, _HEADER.pack(len(self.probes)), *counts, self.memory)


def confirm(context: ParseContext, examine: Callable[[ParseContext], Finding]) -> Finding:
    """Values and health targets count their own confirmations, and pass through."""
    waiting = decode(context.past.memory, Layout.UNCONFIRMED, _Waiting.read)
    if waiting:
        context = context.remembering(waiting.memory)
    finding, memory, needed = examine(context), context.past.memory, context.reading.confirmations
    if memory and needed > 1 and not context.past.edited:
        news = {_key(item): item for item in finding.new if item.change in _OF_LISTS}
        counts = {key: 1 + (waiting.probes.get(key, 0) if waiting else 0) for key in news}
        early = {key: count for key, count in counts.items() if count < needed}
        if early and len(early) == len(news):
            memory = _Waiting(early, memory).write()
            return Finding(finding.kind, memory, recheck=True, note=finding.note)
        if early:
            context = copy(context)
            context.withheld = frozenset(news[key].id for key in early)
            finding = examine(context)
            memory = _Waiting(early, finding.memory or memory).write()
            return replace(finding, memory=memory, recheck=True)
    return replace(finding, memory=finding.memory or memory) if waiting else finding


def find(context: ParseContext, kind: Kind, entries: list[Entry], seen: SeenItems) -> Finding:
    """As `listing.find`, but as if the list did not have the new entries that are withheld."""
    if context.withheld:
        unseen = compare(seen, entries, kind, context.limits.identities).unseen
        pairs = zip(unseen, items.make_items(context, unseen), strict=True)
        withheld = {each.entry for each, dated in pairs if dated.item.id in context.withheld}
        entries = [entry for entry in entries if entry not in withheld]
    return listing.find(context, kind, entries, seen)


def _key(item: Item) -> bytes:
    """The id of an update holds the time of its probe, so its diff stands for it."""
    return digest(item.id if item.change is Change.NEW else f"{item.title}\0{item.diff}")

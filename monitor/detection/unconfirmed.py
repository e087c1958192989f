"""`confirmations` for a list: its news waits until enough probes in a row have shown it.

Meanwhile the list's memory stays as it was, inside an envelope that counts the probes.
"""

import struct
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from monitor.detection.context import ParseContext
from monitor.detection.memory import Layout, decode, digest, encode
from monitor.detection.values import Change, Finding, Item

_HEADER = struct.Struct("<II")
_KEY = 8
_OF_LISTS = (Change.NEW, Change.UPDATED)


class _Waiting(NamedTuple):
    probes: int
    keys: frozenset[bytes]  # of the items that all those probes found
    memory: bytes

    @classmethod
    def read(cls, data: bytes) -> "_Waiting":
        probes, count = _HEADER.unpack_from(data)
        end = _HEADER.size + count * _KEY
        keys = frozenset(data[at : at + _KEY] for at in range(_HEADER.size, end, _KEY))
        return cls(probes, keys, data[end:])

    def write(self) -> bytes:
        header = _HEADER.pack(self.probes, len(self.keys))
        return encode(Layout.UNCONFIRMED, header, *sorted(self.keys), self.memory)


def confirm(context: ParseContext, examine: Callable[[ParseContext], Finding]) -> Finding:
    """Values and health targets count their own confirmations, and pass through."""
    waiting = decode(context.past.memory, Layout.UNCONFIRMED, _Waiting.read)
    if waiting:
        context = context.remembering(waiting.memory)
    finding, memory = examine(context), context.past.memory
    keys = frozenset(_key(item) for item in finding.new if item.change in _OF_LISTS)
    if keys and memory and context.reading.confirmations > 1 and not context.past.edited:
        lasting = keys & waiting.keys if waiting else None
        waiting = _Waiting(waiting.probes + 1, lasting, memory) if waiting and lasting else None
        waiting = waiting or _Waiting(1, keys, memory)
        if waiting.probes < context.reading.confirmations:
            return Finding(finding.kind, waiting.write(), recheck=True, note=finding.note)
    return replace(finding, memory=finding.memory or memory) if waiting else finding


def _key(item: Item) -> bytes:
    """The id of an update holds the time of its probe, so its diff stands for it."""
    return digest(item.id if item.change is Change.NEW else f"{item.title}\0{item.diff}")

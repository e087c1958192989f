"""The compact memory of items that left the list long ago, at 22 bytes each.

A record has two lookup keys of 8 bytes. The identity key finds an item that comes back edited, and
the content key finds one that comes back with a new id. The record also has 2 bytes each for the
link, title and date, so that `reuse` can tell an edit from another item with the same id.
"""

import struct
from collections.abc import Collection
from typing import NamedTuple

from monitor.detection.lists.identity.entries import Hashes, KeyIndex, Versions
from monitor.detection.lists.identity.matcher import Matcher
from monitor.detection.lists.identity.reuse import Context, NewParts, is_new_content
from monitor.detection.memory import digest

_KEY_SIZE = 8
KEYS_SIZE = 2 * _KEY_SIZE
PARTS = struct.Struct("<HHH")
_FEW_KEYS = 16  # up to this many, searching for each is faster than one pass over all records

Record = tuple[bytes, bytes]  # an item's two keys, and its short hashes


class Archive(NamedTuple):
    """Two arrays with a record for each item, in the order in which the items were last seen."""

    keys: bytes = b""
    parts: bytes = b""

    @property
    def size(self) -> int:
        return len(self.parts) // PARTS.size

    def match(self, matcher: Matcher, volatile_links: bool) -> dict[int, int]:
        """The unmatched entries that are archived items: the number of its record for each."""
        if not self.size:
            return {}
        wanted = [
            (index, key)
            for index in matcher.unmatched()
            for key in _lookup_keys(matcher, matcher.hashes[index], volatile_links)
        ]
        records = self._find({key for _, key in wanted})
        returned: dict[int, int] = {}
        for index, key in wanted:
            if key in records and index not in returned:
                entry, hashes = matcher.entries[index], matcher.hashes[index]
                new_parts = self._new_parts(records[key], hashes)
                if is_new_content(entry, hashes, new_parts, Context()):
                    matcher.vetoed.add(index)
                else:
                    returned[index] = records[key]
        return returned

    def without(self, numbers: Collection[int]) -> "Archive":
        if not numbers:
            return self
        gaps = sorted(numbers)
        spans = list(zip([0, *(gap + 1 for gap in gaps)], [*gaps, self.size], strict=True))
        return Archive(
            b"".join(self.keys[start * KEYS_SIZE : end * KEYS_SIZE] for start, end in spans),
            b"".join(self.parts[start * PARTS.size : end * PARTS.size] for start, end in spans),
        )

    def plus(self, records: list[Record], capacity: int) -> "Archive":
        """With these records added, and the oldest dropped if there are more than `capacity`."""
        excess = max(0, self.size + len(records) - capacity)
        if not records and not excess:
            return self
        added = records[max(0, excess - self.size) :]
        return Archive(  # the views avoid an extra copy of what may be 300 kB
            b"".join([memoryview(self.keys)[excess * KEYS_SIZE :], *(keys for keys, _ in added)]),
            b"".join([memoryview(self.parts)[excess * PARTS.size :], *(each for _, each in added)]),
        )

    def _find(self, keys: set[bytes]) -> dict[bytes, int]:
        """The number of the latest record for each key that is in the archive."""
        if len(keys) <= _FEW_KEYS:
            return {key: at // KEYS_SIZE for key in keys if (at := self.keys.rfind(key)) >= 0}
        stored = enumerate(struct.iter_unpack("8s", self.keys))
        return {key: position // 2 for position, (key,) in stored if key in keys}

    def _new_parts(self, number: int, new: Hashes) -> NewParts:
        stored = PARTS.unpack_from(self.parts, number * PARTS.size)
        pairs = zip(_short_hashes(new), stored, strict=True)
        link, title, date = (bool(now and then and now != then) for now, then in pairs)
        return NewParts(link=link, title=title, date=date)


def make_records(leaving: list[Hashes], versions: Versions, volatile_links: bool) -> list[Record]:
    """The records for these items. `versions` shows whether other items share an id or a link."""
    addresses = {part for hashes in leaving for part in (hashes.id, hashes.link)} - {0}
    related = [(serial, h) for serial, h in versions if h.id in addresses or h.link in addresses]
    ids, links = KeyIndex("id", [], related), KeyIndex("link", [], related)
    records = []
    for hashes in leaving:
        first = _identity_key(hashes, ids.is_unique(hashes), links.is_unique(hashes))
        second = _content_key_without_link(hashes) if volatile_links else _content_key(hashes)
        records.append((first + second, PARTS.pack(*_short_hashes(hashes))))
    return records


def _lookup_keys(matcher: Matcher, hashes: Hashes, volatile_links: bool) -> list[bytes]:
    """The keys to look for. A content key is used only if no other entry or item has it."""
    keys = []
    is_distinctive = hashes.has_time or hashes.link_path or (hashes.link and hashes.date)
    if is_distinctive and matcher.key_index("link title date").is_new(hashes):
        keys.append(_content_key(hashes))
    if volatile_links and matcher.key_index("title date").is_new(hashes):
        keys.append(_content_key_without_link(hashes))
    own_link = matcher.key_index("link").is_unique(hashes)
    return [*keys, _identity_key(hashes, matcher.has_own_id(hashes), own_link)]


def _identity_key(hashes: Hashes, own_id: bool, own_link: bool) -> bytes:
    if hashes.id and own_id:
        return hashes.id.to_bytes(_KEY_SIZE)
    if hashes.link_path and own_link:
        return hashes.link.to_bytes(_KEY_SIZE)
    return digest(f"{hashes.link} {hashes.title} {hashes.date} {hashes.detail}")


def _content_key(hashes: Hashes) -> bytes:
    link = hashes.link_path if hashes.date else hashes.link
    return digest(f"{link} {hashes.title} {hashes.date}")


def _content_key_without_link(hashes: Hashes) -> bytes:
    return digest(f"{hashes.title} {hashes.date}")


def _short_hashes(hashes: Hashes) -> tuple[int, int, int]:
    return hashes.link_path & 0xFFFF, hashes.title & 0xFFFF, hashes.date & 0xFFFF

"""Items that left the document long ago, at 22 bytes each.

Two keys find an item again: one if it comes back edited, the other if it comes back with a new
id. Short hashes of its link, title and date then tell an edit from a reuse of its id.
"""

import struct
from collections.abc import Collection
from typing import NamedTuple

from monitor.detection.lists.identity.entries import FieldHashes
from monitor.detection.lists.identity.reuse import Differences
from monitor.detection.memory import digest

_KEY = 8
_KEYS = 2 * _KEY
_PARTS = struct.Struct("<HHH")


class Archive(NamedTuple):
    """Two arrays with a record for each item, in the order in which they were last seen."""

    keys: bytes = b""
    parts: bytes = b""

    @classmethod
    def read(cls, data: bytes, start: int, count: int) -> "Archive":
        middle = start + count * _KEYS
        return cls(data[start:middle], data[middle : middle + count * _PARTS.size])

    @classmethod
    def of_keys(cls, keys: bytes) -> "Archive":
        """The first release kept only the keys."""
        if len(keys) % _KEYS:
            raise ValueError("the archive is damaged")
        return cls(keys, bytes(len(keys) // _KEYS * _PARTS.size))

    @property
    def size(self) -> int:
        return len(self.parts) // _PARTS.size

    def find(self, keys: set[bytes]) -> dict[bytes, int]:
        """The latest record of each key that it holds."""
        if len(keys) <= 16:
            return {key: at // _KEYS for key in keys if (at := self.keys.rfind(key)) >= 0}
        stored = enumerate(struct.iter_unpack("8s", self.keys))
        return {key: place // 2 for place, (key,) in stored if key in keys}

    def differences(self, record: int, new: FieldHashes) -> Differences:
        parts = zip(_parts(new), _PARTS.unpack_from(self.parts, record * _PARTS.size), strict=True)
        return Differences(False, *(bool(now and then and now != then) for now, then in parts))

    def without(self, records: Collection[int]) -> "Archive":
        if not records:
            return self
        gaps = sorted(records)
        spans = list(zip([0, *(gap + 1 for gap in gaps)], [*gaps, self.size], strict=True))
        return Archive(
            b"".join(self.keys[a * _KEYS : b * _KEYS] for a, b in spans),
            b"".join(self.parts[a * _PARTS.size : b * _PARTS.size] for a, b in spans),
        )

    def plus(self, records: list[tuple[bytes, FieldHashes]], room: int) -> "Archive":
        """With these items' keys and hashes added, and no more than `room` items in all."""
        excess = max(0, self.size + len(records) - room)
        if not records and not excess:
            return self
        added = records[max(0, excess - self.size) :]
        keys = b"".join(keys for keys, _ in added)
        parts = b"".join(_PARTS.pack(*_parts(hashes)) for _, hashes in added)
        return Archive(  # a view saves a copy of what may be 300 kB
            b"".join((memoryview(self.keys)[excess * _KEYS :], keys)),
            b"".join((memoryview(self.parts)[excess * _PARTS.size :], parts)),
        )


def identity_key(hashes: FieldHashes, *, own_id: bool, own_link: bool) -> bytes:
    """The key for an item that may come back edited."""
    if hashes.id and own_id:
        return hashes.id.to_bytes(_KEY)
    if hashes.link_path and own_link:
        return hashes.link.to_bytes(_KEY)
    return digest(f"{hashes.link} {hashes.title} {hashes.date} {hashes.detail}")


def content_key(hashes: FieldHashes) -> bytes:
    """The key for an item that may come back with another id."""
    link = hashes.link_path if hashes.date else hashes.link
    return digest(f"{link} {hashes.title} {hashes.date}")


def linkless_key(hashes: FieldHashes) -> bytes:
    """Takes the place of `content_key` in a list whose links change at every request."""
    return digest(f"{hashes.title} {hashes.date}")


def _parts(hashes: FieldHashes) -> tuple[int, int, int]:
    return hashes.link_path & 0xFFFF, hashes.title & 0xFFFF, hashes.date & 0xFFFF

"""What a target with a list of entries has shown so far.

Items that are in the document, or left it lately, keep the hashes of their last few versions.
Older ones shrink to two hashes in the archive. Both are ordered by when they were last seen.
"""

import struct
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from monitor.detection.identity.entries import FieldHashes
from monitor.detection.identity.matching import KeyIndex
from monitor.detection.memory import Layout, digest, encode

_HEAD = struct.Struct("<III?8s8s?")
_ROW = struct.Struct("<8sIQQIIIII?")
_KEY = 8
_ARCHIVED = 2 * _KEY
_LATELY = 64  # absent items that keep their hashes, or as many as the document holds
_VERSIONS = 4

NOWHERE = bytes(8)


class SeenVersion(NamedTuple):
    """One version of an item."""

    fingerprint: bytes
    serial: int
    hashes: FieldHashes


class Discovery(NamedTuple):
    """Hashes of the address of a page, and of the feed that it advertised."""

    page: bytes = NOWHERE
    feed: bytes = NOWHERE
    diverted: bool = False  # the page named another feed, which has not been read yet


@dataclass(frozen=True, slots=True)
class SeenItems:
    rows: list[SeenVersion] = field(default_factory=list)
    present: int = 0  # so many rows, at the end, were in the last document
    next_serial: int = 0
    archive: bytes = b""
    started: bool = False  # the baseline has been taken
    discovery: Discovery = field(default_factory=Discovery)
    released: bool = False  # the first release began this memory: see `Entry.former`

    @classmethod
    def read(cls, data: bytes) -> "SeenItems":
        count, present, next_serial, started, *discovery = _HEAD.unpack_from(data)
        end = _HEAD.size + count * _ROW.size
        if len(data) < end or (len(data) - end) % _ARCHIVED or present > count:
            raise ValueError("the memory is damaged")
        make = tuple.__new__  # three times as fast as the constructors
        rows = [
            make(SeenVersion, (values[0], values[1], make(FieldHashes, values[2:])))
            for values in _ROW.iter_unpack(data[_HEAD.size : end])
        ]
        return cls(rows, present, next_serial, data[end:], started, Discovery(*discovery), True)

    @staticmethod
    def rows_in(memory: bytes | None) -> int:
        """How much `read` would have to unpack."""
        return int.from_bytes(memory[2:6], "little") if memory else 0

    def write(self) -> bytes:
        head = _HEAD.pack(
            len(self.rows), self.present, self.next_serial, self.started, *self.discovery
        )
        rows = [
            _ROW.pack(fingerprint, serial, *hashes) for fingerprint, serial, hashes in self.rows
        ]
        return encode(Layout.SEEN_ITEMS, head, *rows, self.archive)

    def last_document(self) -> list[SeenVersion]:
        return self.rows[len(self.rows) - self.present :]

    def archived(self, keys: set[bytes]) -> set[bytes]:
        """Those of the keys that the archive holds."""
        if len(keys) <= 16:
            return {key for key in keys if key in self.archive}
        return keys.intersection(key for (key,) in struct.iter_unpack("8s", self.archive))

    def after(self, shown: list[SeenVersion], revived: set[bytes], identities: int) -> "SeenItems":
        """The memory once a document has shown these rows. `revived` keys leave the archive."""
        rows = _few_versions(self.rows, shown)
        latest = {row.serial: row for row in rows}
        absent = [row for row in rows[: len(rows) - len(shown)] if latest[row.serial] is row]
        room = min(identities, max(_LATELY, len(shown), self.present))
        leaving = absent[: max(0, len(absent) - room)]
        archive = _without(self.archive, revived)
        if leaving:
            archive += _shrink(leaving, rows)
            gone = {row.serial for row in leaving}
            rows = [row for row in rows if row.serial not in gone]
        excess = len(archive) - (identities - len(absent) + len(leaving)) * _ARCHIVED
        next_serial = max([self.next_serial, *(row.serial + 1 for row in shown)])
        return SeenItems(
            rows, len(shown), next_serial, archive[max(0, excess) :], True, self.discovery
        )


def identity_key(hashes: FieldHashes, *, own_id: bool, own_link: bool) -> bytes:
    """The archive's key for an item that may come back edited."""
    if hashes.id and own_id:
        return hashes.id.to_bytes(_KEY)
    if hashes.link_path and own_link:
        return hashes.link.to_bytes(_KEY)
    return digest(f"{hashes.link} {hashes.title} {hashes.date} {hashes.detail}")


def content_key(hashes: FieldHashes) -> bytes:
    """The archive's key for an item that may come back with another id."""
    return digest(
        f"{hashes.link_path if hashes.date else hashes.link} {hashes.title} {hashes.date}"
    )


def _few_versions(rows: list[SeenVersion], shown: list[SeenVersion]) -> list[SeenVersion]:
    fingerprints = {row.fingerprint for row in shown}
    rows = [row for row in rows if row.fingerprint not in fingerprints] + shown
    versions = Counter(row.serial for row in rows)
    if max(versions.values(), default=0) <= _VERSIONS:
        return rows
    kept = []
    for row in rows:
        versions[row.serial] -= 1
        if versions[row.serial] < _VERSIONS:
            kept.append(row)
    return kept


def _shrink(leaving: list[SeenVersion], rows: list[SeenVersion]) -> bytes:
    parts = {part for row in leaving for part in (row.hashes.id, row.hashes.link)} - {0}
    known = [(serial, m) for _, serial, m in rows if m.id in parts or m.link in parts]
    ids, links = KeyIndex("id", [], known), KeyIndex("link", [], known)
    return b"".join(
        identity_key(m, own_id=ids.unique(m), own_link=links.unique(m)) + content_key(m)
        for _, _, m in leaving
    )


def _without(archive: bytes, keys: set[bytes]) -> bytes:
    if not keys:
        return archive
    pairs = struct.iter_unpack("8s8s", archive)
    return b"".join(first + second for first, second in pairs if keys.isdisjoint((first, second)))

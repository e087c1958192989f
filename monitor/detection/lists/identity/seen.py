"""The memory of a target with a list of entries, and its bytes.

Items that are in the document, or left it lately, keep the hashes of their last few versions.
Older ones move to the archive. Both are ordered by when they were last seen.
"""

import math
import struct
from collections import Counter
from typing import NamedTuple

from monitor.detection.lists.identity.archive import (
    Archive,
    content_key,
    identity_key,
    linkless_key,
)
from monitor.detection.lists.identity.entries import FieldHashes
from monitor.detection.lists.identity.keys import KeyIndex
from monitor.detection.memory import Layout, decode, encode

_HEAD = struct.Struct("<IIIII????" + "8s8s??" + "ddb" + "8sIIIId")
_ROW = struct.Struct("<8sIQQIIIIII?")
_FIRST_HEAD = struct.Struct("<III?8s8s?")
_FIRST_ROW = struct.Struct("<8sIQQIIIII?")
_LATELY = 64  # absent items that keep their hashes, or as many as the document holds
_VERSIONS = 4

NOWHERE = bytes(8)


class SeenVersion(NamedTuple):
    """One version of an item. All its versions have the same serial."""

    fingerprint: bytes
    serial: int
    hashes: FieldHashes


class Discovery(NamedTuple):
    """Hashes of the address of a page, and of the feed that it led to."""

    page: bytes = NOWHERE
    feed: bytes = NOWHERE
    diverted: bool = False  # the page named another feed, which has not been read yet
    moved: bool = False  # it was no page, but a notice that the feed has moved


class Horizon(NamedTuple):
    """What the baseline showed of a feed's dates, for `backfill`."""

    began: float = 0.0  # when it was taken, on the server's clock; 0 if that is not known
    oldest: float = math.inf
    order: int = -1  # of its dates: -1 for newest first, 1 for oldest first, 0 for neither


class Round(NamedTuple):
    """How far a walk through the pages of a list has got, for `paging`."""

    following: bytes = NOWHERE  # a hash of the next page's address
    page: int = 0  # the number of the page that was read last
    unread_from: int = 0  # this page and those after it have no baseline yet; 0: all have one
    entries: int = 0  # so far in this round
    last_entries: int = 0  # in the round before
    since: float = 0.0  # the last success before this round; 0 if there was none


class SeenItems(NamedTuple):
    rows: list[SeenVersion] = []  # noqa: RUF012  # never changed in place
    present: int = 0  # so many rows, at the end, were in the last document that had entries
    next_serial: int = 0
    archive: Archive = Archive()
    started: bool = False  # the baseline has been taken
    emptied: bool = False  # the last document had no entries
    several: bool = False  # some document had more than one
    volatile: bool = False  # its links change at every request
    discovery: Discovery = Discovery()
    horizon: Horizon = Horizon()
    round: Round = Round()
    texts: bytes = b""  # the entries' texts, which `updates` packs

    @property
    def upgrading(self) -> bool:
        """No entry has been read since the first release wrote this memory: see `Entry.former`."""
        return self.started and not self.horizon.began

    @classmethod
    def recall(cls, memory: bytes | None) -> "SeenItems":
        seen = decode(memory, Layout.LISTING, _read) or decode(
            memory, Layout.SEEN_ITEMS, _read_first_layout
        )
        return seen or cls()

    @staticmethod
    def rows_in(memory: bytes | None) -> int:
        """How much `recall` would have to unpack."""
        if memory and memory[:2] in (encode(Layout.LISTING), encode(Layout.SEEN_ITEMS)):
            return int.from_bytes(memory[2:6], "little")
        return 0

    def write(self) -> bytes:
        head = _HEAD.pack(
            *(len(self.rows), self.present, self.next_serial, self.archive.size, len(self.texts)),
            *(self.started, self.emptied, self.several, self.volatile),
            *self.discovery,
            *self.horizon,
            *self.round,
        )
        rows = [_ROW.pack(key, serial, *hashes) for key, serial, hashes in self.rows]
        return encode(Layout.LISTING, head, *rows, *self.archive, self.texts)

    def last_document(self) -> list[SeenVersion]:
        """From its last entry to its first."""
        return self.rows[len(self.rows) - self.present :]

    def last_round(self) -> list[SeenVersion]:
        """The last document, and with it the other pages of a list that has several."""
        return self.rows[max(0, len(self.rows) - self._reach()) :]

    def after(self, shown: list[SeenVersion], revived: set[int], identities: int) -> "SeenItems":
        """The memory once a document has shown these rows. `revived` records leave the archive."""
        rows = _few_versions(self.rows, shown)
        latest = {row.serial: row for row in rows}
        absent = [row for row in rows[: len(rows) - len(shown)] if latest[row.serial] is row]
        room = min(identities, max(_LATELY, len(shown), self._reach()))
        leaving = absent[: max(0, len(absent) - room)]
        records = _records(leaving, rows, self.volatile) if leaving else []
        archive = self.archive.without(revived).plus(records, identities - min(room, len(absent)))
        if leaving:
            gone = {row.serial for row in leaving}
            rows = [row for row in rows if row.serial not in gone]
        next_serial = max([self.next_serial, *(row.serial + 1 for row in shown)])
        return self._replace(
            rows=rows,
            present=len(shown),
            next_serial=next_serial,
            archive=archive,
            emptied=False,
            several=self.several or len(shown) > 1,
        )

    def _reach(self) -> int:
        return max(self.present, self.round.entries + self.round.last_entries)


def _read(data: bytes) -> SeenItems:
    count, present, next_serial, archived, texts, *rest = _HEAD.unpack_from(data)
    end = _HEAD.size + count * _ROW.size
    archive = Archive.read(data, end, archived)
    after_archive = end + sum(map(len, archive))
    if archive.size != archived or len(data) != after_archive + texts or present > count:
        raise ValueError("the memory is damaged")
    make = tuple.__new__  # three times as fast as the constructors
    rows = [
        make(SeenVersion, (values[0], values[1], make(FieldHashes, values[2:])))
        for values in _ROW.iter_unpack(data[_HEAD.size : end])
    ]
    flags = rest[:4]
    records = Discovery(*rest[4:8]), Horizon(*rest[8:11]), Round(*rest[11:])
    return SeenItems._make(
        (rows, present, next_serial, archive, *flags, *records, data[after_archive:])
    )


def _read_first_layout(data: bytes) -> SeenItems:
    count, present, next_serial, started, *discovery = _FIRST_HEAD.unpack_from(data)
    end = _FIRST_HEAD.size + count * _FIRST_ROW.size
    if len(data) < end or present > count:
        raise ValueError("the memory is damaged")
    rows = [
        # It has no `link_stem`, for which `link_path` stands in.
        SeenVersion(values[0], values[1], FieldHashes(*values[2:6], *values[5:]))
        for values in _FIRST_ROW.iter_unpack(data[_FIRST_HEAD.size : end])
    ]
    seen = SeenItems(rows, present, next_serial, Archive.of_keys(data[end:]), started)
    return seen._replace(discovery=Discovery(*discovery), several=present > 1)


def _few_versions(rows: list[SeenVersion], shown: list[SeenVersion]) -> list[SeenVersion]:
    fingerprints = {row.fingerprint for row in shown}
    rows = [row for row in rows if row.fingerprint not in fingerprints] + shown
    if len(rows) - len({row.serial for row in rows}) < _VERSIONS:
        return rows
    versions = Counter(row.serial for row in rows)
    if max(versions.values(), default=0) <= _VERSIONS:
        return rows
    kept = []
    for row in rows:
        versions[row.serial] -= 1
        if versions[row.serial] < _VERSIONS:
            kept.append(row)
    return kept


def _records(
    leaving: list[SeenVersion], rows: list[SeenVersion], volatile: bool
) -> list[tuple[bytes, FieldHashes]]:
    """The archive's keys for each item that moves there."""
    parts = {part for row in leaving for part in (row.hashes.id, row.hashes.link)} - {0}
    known = [(serial, h) for _, serial, h in rows if h.id in parts or h.link in parts]
    ids, links = KeyIndex("id", [], known), KeyIndex("link", [], known)
    second_key = linkless_key if volatile else content_key
    return [
        (identity_key(h, own_id=ids.unique(h), own_link=links.unique(h)) + second_key(h), h)
        for _, _, h in leaving
    ]

"""The memory of a target that is a list, and how it is stored.

Items that are in the document, or have left it recently, keep the hashes of their last few
versions. Older items move to the archive. Both are ordered by when they were last seen.
The fields of every class here are stored by position.
"""

import math
import struct
from collections import Counter
from typing import NamedTuple

from monitor.detection.lists.identity.archive import KEYS_SIZE, PARTS, Archive, make_records
from monitor.detection.lists.identity.entries import Hashes
from monitor.detection.memory import Layout, encode

NO_ADDRESS = bytes(8)  # in place of the hash of an address

# Five counts and four flags, then Discovery, BaselineDates and Round.
_HEADER = struct.Struct("<IIIII????" + "8s8s??" + "ddb" + "8sIIIId")
_VERSION = struct.Struct("<8sIQQIIIIII?")
_RECENT_ITEMS = 64  # at least this many absent items keep their hashes
_VERSIONS_PER_ITEM = 4


class Version(NamedTuple):
    """One form in which an item was seen. All the versions of an item have the same serial."""

    fingerprint: bytes
    serial: int
    hashes: Hashes


class Discovery(NamedTuple):
    """For a feed that was found through another address: hashes of the two addresses."""

    page: bytes = NO_ADDRESS  # the configured address
    feed: bytes = NO_ADDRESS
    feed_changed: bool = False  # the page now names another feed, which has not been read yet
    by_redirect: bool = False  # the configured address gave no page, but RSS's <redirect>


class BaselineDates(NamedTuple):
    """What the baseline showed about a feed's dates. `backfill` compares later entries with it."""

    taken: float = 0.0  # when the baseline was taken, on the server's clock; 0 if not known
    oldest: float = math.inf
    order: int = -1  # -1 if the newest entry comes first, 1 if the oldest does, 0 if neither


class Round(NamedTuple):
    """How far the walk through the pages of a list has got."""

    next_page: bytes = NO_ADDRESS  # a hash of the address that is to be read next
    page: int = 0  # the number of the page that was read last
    baseline_from: int = 0  # this page and later ones still need a baseline; 0 if none does
    entries: int = 0  # so far in this round
    last_entries: int = 0  # in the round before
    since: float = 0.0  # the last successful probe before this round; 0 if there was none

    @property
    def needs_baseline(self) -> bool:
        return 0 < self.baseline_from <= self.page


class SeenItems(NamedTuple):
    versions: list[Version] = []  # noqa: RUF012  # never changed in place
    listed: int = 0  # this many versions, at the end, are the last document that had entries
    next_serial: int = 0
    archive: Archive = Archive()
    has_baseline: bool = False
    last_was_empty: bool = False  # the last document had no entries
    had_several: bool = False  # some document had more than one entry
    volatile_links: bool = False  # the links change at every request
    discovery: Discovery = Discovery()
    baseline_dates: BaselineDates = BaselineDates()
    round: Round = Round()
    texts: bytes = b""  # the entries' texts, as `updates` packs them

    @classmethod
    def read(cls, data: bytes) -> "SeenItems":
        count, listed, next_serial, archived, text_size, *rest = _HEADER.unpack_from(data)
        versions_end = _HEADER.size + count * _VERSION.size
        keys_end = versions_end + archived * KEYS_SIZE
        texts_start = keys_end + archived * PARTS.size
        if len(data) != texts_start + text_size or listed > count:
            raise ValueError("the memory is damaged")
        archive = Archive(data[versions_end:keys_end], data[keys_end:texts_start])
        make = tuple.__new__  # three times as fast as the constructors
        versions = [
            make(Version, (values[0], values[1], make(Hashes, values[2:])))
            for values in _VERSION.iter_unpack(data[_HEADER.size : versions_end])
        ]
        flags = rest[:4]
        groups = Discovery(*rest[4:8]), BaselineDates(*rest[8:11]), Round(*rest[11:])
        texts = data[texts_start:]
        return cls._make((versions, listed, next_serial, archive, *flags, *groups, texts))

    @staticmethod
    def count_versions(memory: bytes | None) -> int:
        """How many versions a memory holds, found without unpacking them."""
        if memory and memory.startswith(encode(Layout.LIST)):
            return int.from_bytes(memory[2:6], "little")
        return 0

    def write(self) -> bytes:
        header = _HEADER.pack(
            *(len(self.versions), self.listed, self.next_serial),
            *(self.archive.size, len(self.texts)),
            *(self.has_baseline, self.last_was_empty, self.had_several, self.volatile_links),
            *self.discovery,
            *self.baseline_dates,
            *self.round,
        )
        versions = [_VERSION.pack(key, serial, *hashes) for key, serial, hashes in self.versions]
        return encode(Layout.LIST, header, *versions, *self.archive, self.texts)

    @property
    def is_from_first_release(self) -> bool:
        """Whether the first release wrote this memory, and no entry has been read since."""
        return self.has_baseline and not self.baseline_dates.taken

    def last_document(self) -> list[Version]:
        """Its entries, from the last to the first."""
        return self.versions[len(self.versions) - self.listed :]

    def last_round(self) -> list[Version]:
        """The last document, together with the other pages if the list has several."""
        return self.versions[max(0, len(self.versions) - self._round_size()) :]

    def after(self, shown: list[Version], returned: set[int], capacity: int) -> "SeenItems":
        """The memory after a document that showed these versions.

        `returned` are the archive's records of items that are back in the document.
        `capacity` is how many absent items may be remembered in all.
        """
        versions = _add_versions(self.versions, shown)
        latest = {each.serial: each for each in versions}
        earlier = versions[: len(versions) - len(shown)]
        absent = [each for each in earlier if latest[each.serial] is each]
        recent_capacity = min(capacity, max(_RECENT_ITEMS, len(shown), self._round_size()))
        leaving = absent[: max(0, len(absent) - recent_capacity)]
        records = []
        if leaving:
            known = [(serial, hashes) for _, serial, hashes in versions]
            records = make_records([each.hashes for each in leaving], known, self.volatile_links)
            archived = {each.serial for each in leaving}
            versions = [each for each in versions if each.serial not in archived]
        archive_capacity = capacity - min(recent_capacity, len(absent))
        return self._replace(
            versions=versions,
            listed=len(shown),
            next_serial=max([self.next_serial, *(each.serial + 1 for each in shown)]),
            archive=self.archive.without(returned).plus(records, archive_capacity),
            last_was_empty=False,
            had_several=self.had_several or len(shown) > 1,
        )

    def _round_size(self) -> int:
        return max(self.listed, self.round.entries + self.round.last_entries)


def _add_versions(versions: list[Version], shown: list[Version]) -> list[Version]:
    """Put the shown versions at the end, and drop the oldest of any item that has too many."""
    fingerprints = {each.fingerprint for each in shown}
    versions = [each for each in versions if each.fingerprint not in fingerprints] + shown
    if len(versions) - len({each.serial for each in versions}) < _VERSIONS_PER_ITEM:
        return versions
    remaining = Counter(each.serial for each in versions)
    kept = []
    for each in versions:
        if remaining[each.serial] <= _VERSIONS_PER_ITEM:
            kept.append(each)
        remaining[each.serial] -= 1
    return kept

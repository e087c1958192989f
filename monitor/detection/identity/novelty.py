"""Compare a document's entries with the memory: which are unseen, and what is kept."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from monitor.detection.identity.entries import Entry, FieldHashes, hash_fields
from monitor.detection.identity.matching import Matcher
from monitor.detection.identity.seen import SeenItems, SeenVersion, content_key, identity_key

_BLANK = Entry()


class Identity(StrEnum):
    """What tells an entry from the others."""

    ID = "id"
    LINK = "link"
    CONTENT = "title and date"


class Unseen(NamedTuple):
    entry: Entry
    identity: Identity


class Comparison(NamedTuple):
    unseen: list[Unseen]  # in the document's order
    total: int  # distinct entries in the document
    seen: SeenItems  # the very same object when nothing changed


def compare(
    seen: SeenItems, document: Iterable[Entry], identities: int, *, stable_ids: bool = False
) -> Comparison:
    """With `stable_ids`, only an entry that is the same in all else can have changed its id."""
    by_fingerprint = {entry.fingerprint(): entry for entry in document if entry != _BLANK}
    last = seen.last_document()
    # An empty document is no reason to forget what the last one held.
    if not by_fingerprint or by_fingerprint.keys() == {row.fingerprint for row in last}:
        return Comparison([], len(by_fingerprint), seen)
    rows = {row.fingerprint: row for row in seen.rows}
    fingerprints, hashes = _distinct(by_fingerprint, rows)
    claims, split = _untouched(seen.rows, fingerprints)
    parted = {fingerprint for index, fingerprint in enumerate(fingerprints) if index not in claims}
    known = [(serial, version) for key, serial, version in seen.rows if key not in parted]
    matcher = Matcher(hashes, known, {row.serial for row in last}, claims)
    matcher.run(stable_ids=stable_ids)
    unmatched = [index for index in range(len(hashes)) if index not in claims]
    revived = _in_archive(seen, matcher, unmatched)
    unseen = [
        Unseen(by_fingerprint[fingerprints[index]], _identity(matcher, hashes[index]))
        for index in unmatched
        if index not in revived and index not in split
    ]
    claims.update((index, seen.next_serial + n) for n, index in enumerate(unmatched))
    # Feeds list the newest first, and the memory forgets from its start.
    shown = [
        SeenVersion(fingerprints[i], claims[i], hashes[i]) for i in reversed(range(len(hashes)))
    ]
    return Comparison(unseen, len(hashes), seen.after(shown, set(revived.values()), identities))


def is_another_source(seen: SeenItems, document: list[Entry]) -> bool:
    """Whether known ids now name quite other entries, as when two sites both count from 1."""
    known, shown = [row.hashes for row in seen.rows], [hash_fields(entry) for entry in document]

    def overlap(part: str) -> bool:
        return bool({getattr(m, part) for m in known} & {getattr(m, part) for m in shown} - {0})

    return overlap("id") and not overlap("title") and not overlap("link")


def _distinct(
    entries: dict[bytes, Entry], rows: dict[bytes, SeenVersion]
) -> tuple[list[bytes], list[FieldHashes]]:
    """An entry that is listed twice counts once, even if its addresses are spelt differently."""
    distinct: dict[tuple[int, ...], tuple[bytes, FieldHashes]] = {}
    for fingerprint, entry in entries.items():
        hashes = rows[fingerprint].hashes if fingerprint in rows else hash_fields(entry)
        key = hashes.id, hashes.link, hashes.title, hashes.date, 0 if hashes.id else hashes.detail
        if key not in distinct or (fingerprint in rows and distinct[key][0] not in rows):
            distinct[key] = fingerprint, hashes
    return [pair[0] for pair in distinct.values()], [pair[1] for pair in distinct.values()]


def _untouched(
    rows: list[SeenVersion], fingerprints: list[bytes]
) -> tuple[dict[int, int], set[int]]:
    """The serials of entries that are exactly as they once were.

    Two versions of one item may now appear together, so that they are two items. The later one
    was never announced. It is now if it has its own id; otherwise it is split off in silence.
    """
    places = {fingerprint: index for index, fingerprint in enumerate(fingerprints)}
    owners: dict[int, SeenVersion] = {}
    claims, split = {}, set()
    for row in rows:
        if (index := places.get(row.fingerprint)) is not None:
            owner = owners.setdefault(row.serial, row)
            if owner is row:
                claims[index] = row.serial
            elif owner.hashes.id == row.hashes.id:
                split.add(index)
    return claims, split


def _in_archive(seen: SeenItems, matcher: Matcher, unmatched: list[int]) -> dict[int, bytes]:
    """The unmatched that were seen long ago, each with the key that shows it."""
    if not seen.archive:
        return {}
    keys = []
    for index in unmatched:
        hashes = matcher.entries[index]
        telling = hashes.timed or hashes.link_path or (hashes.link and hashes.date)
        if telling and matcher.key_index("link title date").novel(hashes):
            keys.append((index, content_key(hashes)))
        own_link = matcher.key_index("link").unique(hashes)
        keys.append((index, identity_key(hashes, own_id=matcher.named(hashes), own_link=own_link)))
    found = seen.archived({key for _, key in keys})
    return {index: key for index, key in keys if key in found}


def _identity(matcher: Matcher, hashes: FieldHashes) -> Identity:
    """An unseen entry's id or link is its own only if nothing else has had it."""
    for identity, present in ((Identity.ID, hashes.id), (Identity.LINK, hashes.link_path)):
        if present and matcher.key_index(identity).novel(hashes):
            return identity
    return Identity.CONTENT

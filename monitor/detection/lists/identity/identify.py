"""Compare a document's entries with the memory: which are unseen, and what is kept."""

from enum import StrEnum
from typing import NamedTuple

from monitor.detection.lists.identity import links
from monitor.detection.lists.identity.archive import (
    Archive,
    content_key,
    identity_key,
    linkless_key,
)
from monitor.detection.lists.identity.entries import Entry, FieldHashes, hash_fields
from monitor.detection.lists.identity.matcher import Matcher, Previous
from monitor.detection.lists.identity.reuse import Circumstances, is_new_content
from monitor.detection.lists.identity.seen import SeenItems, SeenVersion
from monitor.target import Kind

_BLANK = Entry().fingerprint()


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
    listed: dict[bytes, Entry]  # the document's distinct entries by fingerprint, in its order
    seen: SeenItems  # the memory afterwards


def compare(seen: SeenItems, document: list[Entry], kind: Kind, identities: int) -> Comparison:
    listed = {entry.fingerprint(): entry for entry in document}
    listed.pop(_BLANK, None)
    last = seen.last_document()
    # An empty document is no reason to forget what the last one held.
    if not listed or listed.keys() == {row.fingerprint for row in last}:
        return Comparison([], listed, seen._replace(emptied=not listed))
    fingerprints, hashes = _distinct(listed, {row.fingerprint: row for row in seen.rows})
    if len(fingerprints) < len(listed):
        listed = {fingerprint: listed[fingerprint] for fingerprint in fingerprints}
    entries = list(listed.values())
    claims, split = _untouched(seen.rows, fingerprints)
    parted = {fingerprint for index, fingerprint in enumerate(fingerprints) if index not in claims}
    known = [(serial, version) for key, serial, version in seen.rows if key not in parted]
    previous = Previous({row.serial for row in seen.last_round()}, seen.emptied, seen.several)
    matcher = Matcher(entries, hashes, known, previous, claims, stable_ids=kind is Kind.JSON)
    volatile = seen.volatile and not claims
    if not matcher.exhausted:
        matcher.run()
        volatile = links.match_volatile(matcher, seen.volatile)
        if kind is Kind.PAGE:
            links.match_reworded(matcher, last)
    unmatched = [index for index in range(len(hashes)) if index not in claims]
    revived = _in_archive(seen.archive, matcher, unmatched, volatile)
    unseen = [
        Unseen(entries[index], _identity(matcher, index))
        for index in unmatched
        if index not in revived and index not in split
    ]
    claims.update((index, seen.next_serial + n) for n, index in enumerate(unmatched))
    # Feeds list the newest first, and the memory forgets from its start.
    serials = map(claims.__getitem__, range(len(hashes)))
    shown = list(map(SeenVersion._make, zip(fingerprints, serials, hashes, strict=True)))[::-1]
    if volatile != seen.volatile:
        seen = seen._replace(volatile=volatile)
    return Comparison(unseen, listed, seen.after(shown, set(revived.values()), identities))


def known_formerly(seen: SeenItems, document: list[Entry], kind: Kind) -> set[Entry]:
    """The entries that the first release read differently, and knew in that form."""
    formers = {entry: entry.former for entry in document if entry.former}
    comparison = compare(seen, [formers.get(entry, entry) for entry in document], kind, 0)
    unseen = {entry.fingerprint() for entry, _ in comparison.unseen}
    return {entry for entry, former in formers.items() if former.fingerprint() not in unseen}


def is_another_source(seen: SeenItems, document: list[Entry]) -> bool:
    """Whether known ids now name quite other entries, as when two sites both count from 1."""
    known, shown = [row.hashes for row in seen.rows], [hash_fields(entry) for entry in document]

    def overlap(part: str) -> bool:
        return bool({getattr(h, part) for h in known} & {getattr(h, part) for h in shown} - {0})

    return overlap("id") and not overlap("title") and not overlap("link")


def _distinct(
    entries: dict[bytes, Entry], rows: dict[bytes, SeenVersion]
) -> tuple[list[bytes], list[FieldHashes]]:
    """An entry that is listed twice counts once, even if its addresses are spelt differently."""
    distinct: dict[tuple[int, ...], tuple[bytes, FieldHashes]] = {}
    for fingerprint, entry in entries.items():
        hashes = row.hashes if (row := rows.get(fingerprint)) else hash_fields(entry)
        key = hashes.id, hashes.link, hashes.title, hashes.date, 0 if hashes.id else hashes.detail
        if key not in distinct or (row and distinct[key][0] not in rows):
            distinct[key] = fingerprint, hashes
    return [pair[0] for pair in distinct.values()], [pair[1] for pair in distinct.values()]


def _untouched(
    rows: list[SeenVersion], fingerprints: list[bytes]
) -> tuple[dict[int, int], set[int]]:
    """The serials of the entries that are exactly as they once were, and the entries to split off.

    When two versions of one item appear together, they were two items all along. The later one
    is announced now if it has an id of its own. Otherwise it gets its own serial in silence.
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


def _in_archive(
    archive: Archive, matcher: Matcher, unmatched: list[int], volatile: bool
) -> dict[int, int]:
    """The unmatched entries that were seen long ago, each with its record."""
    if not archive.size:
        return {}
    keys = []
    for index in unmatched:
        hashes = matcher.hashes[index]
        telling = hashes.timed or hashes.link_path or (hashes.link and hashes.date)
        if telling and matcher.key_index("link title date").novel(hashes):
            keys.append((index, content_key(hashes)))
        if volatile and matcher.key_index("title date").novel(hashes):
            keys.append((index, linkless_key(hashes)))
        own_link = matcher.key_index("link").unique(hashes)
        keys.append((index, identity_key(hashes, own_id=matcher.named(hashes), own_link=own_link)))
    records = archive.find({key for _, key in keys})
    revived: dict[int, int] = {}
    for index, key in keys:
        if key in records and index not in revived:
            hashes = matcher.hashes[index]
            differences = archive.differences(records[key], hashes)
            if is_new_content(matcher.entries[index], hashes, differences, Circumstances()):
                matcher.refused.add(index)
            else:
                revived[index] = records[key]
    return revived


def _identity(matcher: Matcher, index: int) -> Identity:
    """An unseen entry's id or link is its own only if nothing else has had it."""
    hashes = matcher.hashes[index]
    if index not in matcher.refused:
        if hashes.id and matcher.key_index("id").novel(hashes):
            return Identity.ID
        if hashes.link_path and matcher.key_index("link").novel(hashes):
            return Identity.LINK
    elif hashes.id and matcher.key_index("link").holders(hashes):
        return Identity.ID if matcher.key_index("id").novel(hashes) else Identity.CONTENT
    return Identity.CONTENT

"""Compare a document's entries with the ledger: which are unseen, and what is kept."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from monitor.detection.identity.entries import Entry, FieldHashes, marks_of
from monitor.detection.identity.matching import Matcher
from monitor.detection.identity.seen import Row, SeenItems, content_key, identity_key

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
    ledger: SeenItems  # the very same object when nothing changed


def compare(
    ledger: SeenItems, document: Iterable[Entry], identities: int, *, stable_ids: bool = False
) -> Comparison:
    """With `stable_ids`, only an entry that is the same in all else can have changed its id."""
    by_fingerprint = {entry.fingerprint(): entry for entry in document if entry != _BLANK}
    last = ledger.last_document()
    # An empty document is no reason to forget what the last one held.
    if not by_fingerprint or by_fingerprint.keys() == {row.fingerprint for row in last}:
        return Comparison([], len(by_fingerprint), ledger)
    rows = {row.fingerprint: row for row in ledger.rows}
    fingerprints, marks = _distinct(by_fingerprint, rows)
    claims, split = _untouched(ledger.rows, fingerprints)
    parted = {fingerprint for index, fingerprint in enumerate(fingerprints) if index not in claims}
    known = [(serial, version) for key, serial, version in ledger.rows if key not in parted]
    matcher = Matcher(marks, known, {row.serial for row in last}, claims)
    matcher.run(stable_ids=stable_ids)
    strangers = [index for index in range(len(marks)) if index not in claims]
    revived = _in_archive(ledger, matcher, strangers)
    unseen = [
        Unseen(by_fingerprint[fingerprints[index]], _identity(matcher, marks[index]))
        for index in strangers
        if index not in revived and index not in split
    ]
    claims.update((index, ledger.next_serial + n) for n, index in enumerate(strangers))
    # Feeds list the newest first, and the ledger forgets from its start.
    shown = [Row(fingerprints[i], claims[i], marks[i]) for i in reversed(range(len(marks)))]
    return Comparison(unseen, len(marks), ledger.after(shown, set(revived.values()), identities))


def is_another_source(ledger: SeenItems, document: list[Entry]) -> bool:
    """Whether known ids now name quite other entries, as when two sites both count from 1."""
    known, shown = [row.marks for row in ledger.rows], [marks_of(entry) for entry in document]

    def overlap(part: str) -> bool:
        return bool({getattr(m, part) for m in known} & {getattr(m, part) for m in shown} - {0})

    return overlap("id") and not overlap("title") and not overlap("link")


def _distinct(
    entries: dict[bytes, Entry], rows: dict[bytes, Row]
) -> tuple[list[bytes], list[FieldHashes]]:
    """An entry that is listed twice counts once, even if its addresses are spelt differently."""
    distinct: dict[tuple[int, ...], tuple[bytes, FieldHashes]] = {}
    for fingerprint, entry in entries.items():
        marks = rows[fingerprint].marks if fingerprint in rows else marks_of(entry)
        key = marks.id, marks.link, marks.title, marks.date, 0 if marks.id else marks.detail
        if key not in distinct or (fingerprint in rows and distinct[key][0] not in rows):
            distinct[key] = fingerprint, marks
    return [pair[0] for pair in distinct.values()], [pair[1] for pair in distinct.values()]


def _untouched(rows: list[Row], fingerprints: list[bytes]) -> tuple[dict[int, int], set[int]]:
    """The serials of entries that are exactly as they once were.

    Two versions of one item may now appear together, so that they are two items. The later one
    was never announced. It is now if it has its own id; otherwise it is split off in silence.
    """
    places = {fingerprint: index for index, fingerprint in enumerate(fingerprints)}
    owners: dict[int, Row] = {}
    claims, split = {}, set()
    for row in rows:
        if (index := places.get(row.fingerprint)) is not None:
            owner = owners.setdefault(row.serial, row)
            if owner is row:
                claims[index] = row.serial
            elif owner.marks.id == row.marks.id:
                split.add(index)
    return claims, split


def _in_archive(ledger: SeenItems, matcher: Matcher, strangers: list[int]) -> dict[int, bytes]:
    """The strangers that were seen long ago, each with the key that shows it."""
    if not ledger.archive:
        return {}
    keys = []
    for index in strangers:
        marks = matcher.entries[index]
        telling = marks.timed or marks.link_path or (marks.link and marks.date)
        if telling and matcher.census("link title date").novel(marks):
            keys.append((index, content_key(marks)))
        own_link = matcher.census("link").unique(marks)
        keys.append((index, identity_key(marks, own_id=matcher.named(marks), own_link=own_link)))
    found = ledger.archived({key for _, key in keys})
    return {index: key for index, key in keys if key in found}


def _identity(matcher: Matcher, marks: FieldHashes) -> Identity:
    """An unseen entry's id or link is its own only if nothing else has had it."""
    for identity, present in ((Identity.ID, marks.id), (Identity.LINK, marks.link_path)):
        if present and matcher.census(identity).novel(marks):
            return identity
    return Identity.CONTENT

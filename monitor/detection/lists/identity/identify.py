"""Take a document's entries through the steps of matching, and update the memory."""

from enum import StrEnum
from typing import NamedTuple

from monitor.detection.lists.identity import links
from monitor.detection.lists.identity.entries import Entry, Hashes, hash_parts
from monitor.detection.lists.identity.matcher import LastDocument, Matcher
from monitor.detection.lists.identity.seen import SeenItems, Version
from monitor.target import Kind

_BLANK = Entry().fingerprint()


class Identity(StrEnum):
    """The part that tells an entry from all others. The item's id is made from it."""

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


def identify(seen: SeenItems, entries: list[Entry], kind: Kind, capacity: int) -> Comparison:
    """Find the unseen entries. `capacity` is how many absent items the memory may keep."""
    listed = {entry.fingerprint(): entry for entry in entries}
    listed.pop(_BLANK, None)
    last_document = seen.last_document()
    # An empty document may be a passing fault, so the one before it stays the "last document".
    if not listed or listed.keys() == {version.fingerprint for version in last_document}:
        return Comparison([], listed, seen._replace(last_was_empty=not listed))

    distinct = _hash_distinct(listed, seen.versions)
    listed = {fingerprint: listed[fingerprint] for fingerprint in distinct}
    matcher, silent = _start_matcher(seen, listed, distinct, stable_ids=kind is Kind.JSON)
    volatile = seen.volatile_links and not matcher.claims
    if matcher.has_candidates():
        matcher.run()
        volatile = links.match_changed_links(matcher, seen.volatile_links)
        if kind is Kind.PAGE:
            links.match_reworded(matcher, last_document)
    returned = seen.archive.match(matcher, volatile)

    unmatched = matcher.unmatched()
    unseen = [
        Unseen(matcher.entries[index], _identity(matcher, index))
        for index in unmatched
        if index not in returned and index not in silent
    ]
    serials = matcher.claims | {index: seen.next_serial + n for n, index in enumerate(unmatched)}
    shown = [
        Version(fingerprint, serials[index], hashes)
        for index, (fingerprint, hashes) in enumerate(distinct.items())
    ]
    shown.reverse()  # feeds list the newest entry first, and the memory has the oldest first
    seen = seen._replace(volatile_links=volatile).after(shown, set(returned.values()), capacity)
    return Comparison(unseen, listed, seen)


def is_another_source(seen: SeenItems, entries: list[Entry]) -> bool:
    """Whether known ids now name quite different entries, as when two sites both count from 1."""
    known, shown = [each.hashes for each in seen.versions], [hash_parts(each) for each in entries]

    def overlap(part: str) -> bool:
        return bool({getattr(h, part) for h in known} & {getattr(h, part) for h in shown} - {0})

    return overlap("id") and not overlap("title") and not overlap("link")


def _hash_distinct(listed: dict[bytes, Entry], versions: list[Version]) -> dict[bytes, Hashes]:
    """The hashes of the entries, by fingerprint.

    An entry that is listed twice, with its addresses spelt differently, counts once. If one of the
    spellings is remembered, that one is kept.
    """
    known = {fingerprint: hashes for fingerprint, _, hashes in versions}
    distinct: dict[tuple[int, ...], tuple[bytes, Hashes]] = {}
    for fingerprint, entry in listed.items():
        hashes = known.get(fingerprint) or hash_parts(entry)
        key = hashes.id, hashes.link, hashes.title, hashes.date, 0 if hashes.id else hashes.detail
        if key not in distinct or (fingerprint in known and distinct[key][0] not in known):
            distinct[key] = fingerprint, hashes
    return dict(distinct.values())


def _start_matcher(
    seen: SeenItems, listed: dict[bytes, Entry], hashes: dict[bytes, Hashes], *, stable_ids: bool
) -> tuple[Matcher, set[int]]:
    """A matcher in which the unchanged entries have their items, and the entries not to announce.

    When two versions of one item appear together, they were two items all along. The earlier one
    keeps the item, and the later one is matched afresh. It can be announced only if its id differs.
    """
    indexes = {fingerprint: index for index, fingerprint in enumerate(listed)}
    earliest: dict[int, Version] = {}
    claims, silent, versions = {}, set(), []
    for version in seen.versions:
        if (index := indexes.get(version.fingerprint)) is not None:
            keeper = earliest.setdefault(version.serial, version)
            if keeper is not version:
                if keeper.hashes.id == version.hashes.id:
                    silent.add(index)
                continue
            claims[index] = version.serial
        versions.append((version.serial, version.hashes))
    recent = {version.serial for version in seen.last_round()}
    last = LastDocument(recent, seen.last_was_empty, seen.had_several)
    entries = list(listed.values())
    return Matcher(entries, list(hashes.values()), versions, last, claims, stable_ids), silent


def _identity(matcher: Matcher, index: int) -> Identity:
    """An unseen entry is identified by its id or link only if no other entry or item has had it."""
    hashes = matcher.hashes[index]
    has_new_id = hashes.id and matcher.key_index("id").is_new(hashes)
    if index in matcher.vetoed:
        # It reuses an id or a link, perhaps of an archived item, which the indexes do not hold.
        # Its id is surely its own only if what it reuses is the link of a recent item.
        reuses_link = has_new_id and matcher.key_index("link").items_like(hashes)
        return Identity.ID if reuses_link else Identity.CONTENT
    if has_new_id:
        return Identity.ID
    if hashes.link_path and matcher.key_index("link").is_new(hashes):
        return Identity.LINK
    return Identity.CONTENT

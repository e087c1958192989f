"""Take a document's entries through the steps of matching, and update the memory."""

from enum import StrEnum
from typing import NamedTuple

from monitor.detection.formats.urls import has_token, may_have_token
from monitor.detection.lists.identity.entries import Entry, Hashes, hash_parts
from monitor.detection.lists.identity.matcher import Matcher
from monitor.detection.lists.identity.reuse import is_latest_link
from monitor.detection.lists.identity.rules import Rule
from monitor.detection.lists.identity.seen import SeenItems, Version
from monitor.target import Kind

_BLANK = Entry().fingerprint()
# A link's stem is the link without its host and without the parameters that could be tokens.
_SAME_STEM_AND_TITLE = Rule("link_stem title date", lambda c: c.new.title and not c.same("link"))
_SAME_STEM = Rule("link_stem", lambda c: c.new.link_stem and c.new.link_stem != c.new.link_path)
_SAME_TITLE = Rule("title date", lambda c: c.new.title and c.old.link and not c.same("link"))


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
        volatile = _match_changed_links(matcher, seen.volatile_links)
        if kind is Kind.PAGE:
            _match_reworded(matcher, last_document)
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
    """Hashes by fingerprint. Of two spellings of one entry, only one is kept: a known one first."""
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
    entries, parts = list(listed.values()), list(hashes.values())
    matcher = Matcher(
        entries, parts, versions, claims, recent, seen.last_was_empty, seen.had_several, stable_ids
    )
    return matcher, silent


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


# Entries that have only a link to go by, when that link changes or is shared


def _match_changed_links(matcher: Matcher, was_volatile: bool) -> bool:
    """Match known entries under new links. Returns whether this list's links are volatile.

    Links are volatile when they change at every request, as with a session token. One known title
    with a new link does not show that: it may be this week's report. So it is matched only if the
    link has a parameter that is named like a token, or if several links have changed at once.
    """
    steady = len(matcher.claims)  # entries that the ordinary rules could match
    eligible = _known_only_by_link(matcher)
    if not eligible or not matcher.has_candidates():
        return was_volatile and not steady

    def matches(rule: Rule) -> dict[int, int]:
        return {index: serial for index, serial, _ in matcher.matches(rule) if index in eligible}

    by_stem_and_title = matches(_SAME_STEM_AND_TITLE)
    by_stem = matches(_SAME_STEM) | by_stem_and_title
    by_title = {
        index
        for index, _, found in matcher.matches(_SAME_TITLE)
        if index in eligible and index not in by_stem and found.recent and found.same("detail")
    }
    changed = by_stem.keys() | by_title
    may_be_tokens = all(may_have_token(matcher.entries[index].link) for index in changed)
    volatile = (
        (len(changed) >= 3 and (may_be_tokens or len(changed) > steady))
        or (len(changed) == 2 and may_be_tokens and not steady)
        or (was_volatile and (bool(changed) or not steady))
    )
    for index, serial in by_stem_and_title.items():
        if volatile or has_token(matcher.entries[index].link):
            matcher.claim(index, serial)
    if volatile:
        # If most stems stay the same, go by them alone: they tell apart entries of one title.
        for rule in (_SAME_STEM,) if len(by_stem) > len(by_title) else (_SAME_STEM, _SAME_TITLE):
            for index, serial in matches(rule).items():
                matcher.claim(index, serial)
        key = "title date" if len(by_title) > len(by_stem) else "link_stem title date"
        matcher.pair_lookalikes(key, sorted(eligible))
    return volatile


def _match_reworded(matcher: Matcher, last_document: list[Version]) -> None:
    """Match the entries of a page that links to one article several times, by their order.

    If the page has as many links to the article as before, new words in one of them are an edit.
    This is skipped when all entries have the same link, since only their words tell them apart.
    """
    eligible = _known_only_by_link(matcher)
    if not eligible or len({hashes.link for hashes in matcher.hashes}) == 1:
        return
    before: dict[int, list[Version]] = {}
    for version in reversed(last_document):
        before.setdefault(version.hashes.link, []).append(version)
    now: dict[int, list[int]] = {}
    for index, hashes in enumerate(matcher.hashes):
        now.setdefault(hashes.link, []).append(index)
    for link, indexes in now.items():
        if len(indexes) != len(before.get(link, ())):
            continue
        for index, (_, serial, old) in zip(indexes, before[link], strict=True):
            if index not in eligible or serial in matcher.claimed:
                continue
            new, address = matcher.hashes[index], matcher.entries[index].link
            if new.link_path and new.date == old.date and not is_latest_link(address):
                matcher.claim(index, serial)


def _known_only_by_link(matcher: Matcher) -> set[int]:
    """The unmatched entries that have a link, and no id of their own other than that link."""
    return {
        index
        for index in matcher.unmatched()
        if index not in matcher.vetoed and (hashes := matcher.hashes[index]).link
        if hashes.id in (0, hashes.link) or not matcher.has_own_id(hashes)
    }

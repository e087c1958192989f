"""Apply the rules to a document's entries, to find the remembered item that each one is.

Invariants:
- A key identifies an entry only while its value is unique, both in the document and among the
  items. So an id or a link that was once shared is not trusted even when one such entry is left.
- An item is claimed by at most one entry, so entries that appear together are never merged.
- Each rule is tried on the whole document before the next, so the entries' order does not matter.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from monitor.detection.lists.identity import reuse, rules
from monitor.detection.lists.identity.entries import Entry, Hashes, KeyIndex, Versions
from monitor.detection.lists.identity.reuse import NewParts
from monitor.detection.lists.identity.rules import Candidate, Rule

# When this many entries change in the same way at once, the site's software did it, not an author.
_MANY = 5
_LAST_NUMBER = re.compile(r"(?<!\d)\d{1,6}\Z")


class _IdUse(Enum):
    """What the ids of a document, taken together, say about its entries."""

    ORDINARY = auto()
    POSITIONS = auto()  # they only number the places in the list, so they are ignored
    DECISIVE = auto()  # most entries were rewritten under their old ids, so a known id always wins


@dataclass(eq=False)
class Matcher:
    """The state of matching one document. An entry is given by its index in `entries`."""

    entries: list[Entry]
    hashes: list[Hashes]
    versions: Versions
    claims: dict[int, int]  # from an entry to its item's serial; at first, the unchanged entries
    recent: set[int]  # the serials in the last document that had any entries
    last_was_empty: bool  # an empty document has come after that one
    had_several: bool  # some earlier document had more than one entry
    stable_ids: bool  # a new id means a new item, unless the link, title and date are all known

    def __post_init__(self) -> None:
        self.claimed = set(self.claims.values())
        self.vetoed: set[int] = set()  # entries that are new content under an old id or link
        self._unmatched = [index for index in range(len(self.entries)) if index not in self.claims]
        # A rule can match only a version that shares a hash, from id to date. Usually none does.
        parts = {part for index in self._unmatched for part in self.hashes[index][:7]} - {0}
        self._related = [(n, old) for n, old in self.versions if not parts.isdisjoint(old[:7])]
        self._id_use = _IdUse.ORDINARY
        self._indexes: dict[str, KeyIndex] = {}

    def run(self) -> None:
        """Apply the rules, and the looser ones too if most entries seem to have new ids."""
        unchanged = len(self.claims)
        self._id_use = self._judge_ids()
        found = self._apply(rules.STRONG) + self._apply(rules.WEAK, skip_own_ids=self.stable_ids)
        if self.stable_ids:
            return
        # An id that is missing or shared is judged together with the link.
        new_ids = sum(not (c.same("id") and (c.own_id or c.same("link"))) for c in found)
        kept_ids = unchanged + len(found) - new_ids
        if new_ids + self._count_likely_new_ids(new_ids) > max(1, kept_ids):
            self._apply(rules.AFTER_NEW_IDS, ids_replaced=True)
            self.pair_lookalikes("link title date", self.unmatched())

    def unmatched(self) -> list[int]:
        self._unmatched = [index for index in self._unmatched if index not in self.claims]
        return self._unmatched

    def has_candidates(self) -> bool:
        """Whether any unclaimed item shares a part with an entry that has changed or is new."""
        return any(serial not in self.claimed for serial, _ in self._related)

    def has_own_id(self, hashes: Hashes) -> bool:
        usable = hashes.id != 0 and self._id_use is not _IdUse.POSITIONS
        return usable and self.key_index("id").is_unique(hashes)

    def key_index(self, key: str) -> KeyIndex:
        """Use it only for entries that were unmatched at the start: it lacks unrelated items."""
        if key not in self._indexes:
            self._indexes[key] = KeyIndex(key, self.hashes, self._related)
        return self._indexes[key]

    def matches(self, rule: Rule) -> Iterator[tuple[int, int, Candidate]]:
        """Each unmatched entry that passes the rule, with the serial of the unclaimed item."""
        if not (unmatched := self.unmatched()):
            return
        keys = self.key_index(rule.key)
        for index in unmatched:
            new = self.hashes[index]
            items = keys.items_like(new)
            if not items or not keys.is_unique(new):
                continue
            ((serial, versions),) = items.items()
            own_id, recent = self.has_own_id(new), serial in self.recent
            candidates = (Candidate(new, old, own_id, recent) for old in versions)
            found = next(filter(rule.condition, candidates), None)
            if found and serial not in self.claimed:
                yield index, serial, found

    def pair_lookalikes(self, key: str, indexes: Iterable[int]) -> None:
        """Match entries that share a key, in any order, with the recent items that have it too.

        Such entries cannot be told apart, so they are new only if there are more than before.
        """
        keys = self.key_index(key)
        recent = {value: set(items) & self.recent for value, items in keys.items.items()}
        for index in indexes:
            serials = recent.get(keys.value(self.hashes[index]))
            while serials and index not in self.claims:
                if (serial := serials.pop()) not in self.claimed:
                    self.claim(index, serial)

    def claim(self, index: int, serial: int) -> None:
        self.claims[index] = serial
        self.claimed.add(serial)

    def _apply(
        self, chosen: Iterable[Rule], *, skip_own_ids: bool = False, ids_replaced: bool = False
    ) -> list[Candidate]:
        """Claim what the rules match and `reuse` does not veto. Returns those matches."""
        accepted = []
        for rule in chosen:
            for index, serial, candidate in self.matches(rule):
                if skip_own_ids and candidate.own_id:
                    continue
                # When a list has replaced its ids, a new id is no sign of new content.
                exempt = ids_replaced and not candidate.same("id_path")
                if not exempt and self._is_new_content(index, serial, candidate):
                    self.vetoed.add(index)
                else:
                    self.claim(index, serial)
                    accepted.append(candidate)
        return accepted

    def _is_new_content(self, index: int, serial: int, candidate: Candidate) -> bool:
        new, old = candidate.new, candidate.old
        if new.title == old.title and new.date == old.date:
            return False
        new_parts = NewParts.of(new, self._versions_by_serial[serial])
        id_decides = self._id_use is _IdUse.DECISIVE or (self.stable_ids and not new_parts.link)
        if id_decides and new.id == old.id != 0:
            return False
        context = reuse.Context(
            only_entry=len(self.entries) == 1 and not self.had_several,
            still_listed=self._is_still_listed(serial),
            ids_change=new_parts.id and self._ids_have_changed,
            same_detail=new.detail == old.detail != 0 and self.key_index("detail").is_unique(new),
        )
        return reuse.is_new_content(self.entries[index], new, new_parts, context)

    def _judge_ids(self) -> _IdUse:
        """Judge by the entries that have a known id and a title that is new for that id."""
        ids = self.key_index("id")
        shifted = []  # those that were listed at the last probe too, under another id
        rewritten = 0  # the others, if their date is new too, or their link where there is no date
        for index in self.unmatched():
            new = self.hashes[index]
            olds = [old for versions in ids.items_like(new).values() for old in versions]
            if not new.id or not olds or ids.entry_counts[new.id] > 1:
                continue
            if any(old.title == new.title for old in olds):
                continue
            content = self.key_index("link title date")
            if content.is_unique(new) and any(map(self._is_still_listed, content.items_like(new))):
                shifted.append(new)
            elif not reuse.has_counter(self.entries[index].title):
                new_parts = NewParts.of(new, olds)
                rewritten += new_parts.date or (new_parts.link and not new.date)
        most_rewritten = rewritten >= 2 and 2 * rewritten > len(self.entries)
        if any(new.link_path and self.key_index("link").is_unique(new) for new in shifted):
            return _IdUse.POSITIONS
        if (shifted or most_rewritten) and _ids_count_up(self.entries):
            return _IdUse.POSITIONS
        return _IdUse.DECISIVE if most_rewritten and rewritten >= _MANY else _IdUse.ORDINARY

    def _count_likely_new_ids(self, matched_new_ids: int) -> int:
        """How many unmatched entries look like known items under new ids."""
        redated = [(index, serial) for index, serial, _ in self.matches(rules.SAME_BUT_FOR_DATE)]
        if len(redated) < _MANY:
            redated = [pair for pair in redated if not self._may_be_recurring(*pair)]
        likely = {index for index, _ in redated}
        likely.update(index for index, _, _ in self.matches(rules.SAME_BUT_FOR_LINK))
        # Vetoed entries with new ids count too, if they are many or are not the only sign.
        vetoed = {index for index in self.vetoed if self.key_index("id").is_new(self.hashes[index])}
        if matched_new_ids or likely or len(vetoed) >= _MANY:
            likely |= vetoed
        return len(likely)

    def _may_be_recurring(self, index: int, serial: int) -> bool:
        """Whether a known item with a new id and date may be the same event happening again."""
        had_other_ids = len({old.id for old in self._versions_by_serial[serial]}) > 1
        if had_other_ids or not self.hashes[index].date:
            return False
        return not self._is_still_listed(serial) or reuse.is_latest_link(self.entries[index].link)

    def _is_still_listed(self, serial: int) -> bool:
        """Whether the item was in the document at the last probe."""
        return serial in self.recent and not self.last_was_empty

    @cached_property
    def _versions_by_serial(self) -> dict[int, list[Hashes]]:
        versions: dict[int, list[Hashes]] = {}
        for serial, hashes in self._related:
            versions.setdefault(serial, []).append(hashes)
        return versions

    @cached_property
    def _ids_have_changed(self) -> bool:
        """Whether two or more items have had several ids under one title."""
        ids: dict[tuple[int, int], set[int]] = {}
        for serial, hashes in self.versions:
            ids.setdefault((serial, hashes.title), set()).add(hashes.id_path)
        return sum(len(each - {0}) > 1 for each in ids.values()) >= 2


def _ids_count_up(entries: list[Entry]) -> bool:
    """Whether the ids end in numbers that count from 0 or 1, from either end of the list."""
    endings = (_LAST_NUMBER.search(entry.id[-7:]) for entry in entries)
    numbers = [int(ending[0]) if ending else -1 for ending in endings]
    counting = list(range(min(numbers), min(numbers) + len(numbers)))
    return counting[0] in (0, 1) and counting in (numbers, numbers[::-1])

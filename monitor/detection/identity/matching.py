"""Decide which remembered item, if any, each entry of a document is.

Invariants:
- A key identifies only while it is unique, both in the document and among all remembered items.
  So an id or a link that was once shared stays distrusted when one such entry is left.
- An item is claimed by at most one entry, so entries that appear together are never merged.
- Rules run strongest first, each over the whole document, so the entries' order does not matter.
"""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

from monitor.detection.identity import reuse, rules
from monitor.detection.identity.entries import Entry, FieldHashes
from monitor.detection.identity.rules import Candidate, Rule

_MANY = 5  # so many entries that change in one way at once are the work of the site's software
_LAST_NUMBER = re.compile(r"(?<!\d)\d{1,6}\Z")

Known = list[tuple[int, FieldHashes]]  # each version of each remembered item, with its serial


class Previous(NamedTuple):
    """The last document that had any entries."""

    serials: set[int]
    emptied: bool  # an empty one has come since
    several: bool  # it, or an earlier one, had more than one entry


class KeyIndex:
    """Who holds each value of a key: entries of the document, and remembered items."""

    def __init__(self, key: str, entries: list[FieldHashes], known: Known) -> None:
        self.value: Callable[[FieldHashes], Hashable] = attrgetter(*key.split())
        self.entries: Counter[Hashable] = Counter(map(self.value, entries))
        self.items: dict[Hashable, dict[int, list[FieldHashes]]] = {}
        for serial, hashes in known:
            self.items.setdefault(self.value(hashes), {}).setdefault(serial, []).append(hashes)

    def holders(self, hashes: FieldHashes) -> dict[int, list[FieldHashes]]:
        return self.items.get(self.value(hashes), {})

    def unique(self, hashes: FieldHashes) -> bool:
        value = self.value(hashes)
        return self.entries[value] <= 1 and len(self.items.get(value, ())) <= 1

    def novel(self, hashes: FieldHashes) -> bool:
        value = self.value(hashes)
        return self.entries[value] <= 1 and value not in self.items


class Matcher:
    """Fills `claims`, which maps an entry's index to a serial and starts with the untouched ones.

    With `stable_ids`, only an entry that is the same in all else can have changed its id.
    """

    def __init__(
        self,
        entries: list[Entry],
        hashes: list[FieldHashes],
        known: Known,
        previous: Previous,
        claims: dict[int, int],
        stable_ids: bool,
    ) -> None:
        self.entries = entries
        self.hashes = hashes
        self.previous = previous
        self.claims = claims
        self.stable_ids = stable_ids
        self.taken = set(claims.values())
        self.open = [index for index in range(len(entries)) if index not in claims]
        self._all_known = known
        self.known = _related(known, [hashes[index] for index in self.open])
        self.refused: set[int] = set()  # entries with new content behind an old id or link
        self.ids_are_positions = False
        self._ids_survived_a_move = False
        self._indexes: dict[str, KeyIndex] = {}

    @property
    def exhausted(self) -> bool:
        """No item that resembles an open entry is left to claim."""
        return all(serial in self.taken for serial, _ in self.known)

    def run(self) -> None:
        untouched = len(self.claims)
        self._judge_ids()
        found = self.apply(rules.BY_ID) + self.apply(rules.BY_CONTENT, spare_named=self.stable_ids)
        moved = sum(not (c.same("id") and (c.named or c.same("link"))) for c in found)
        kept = untouched + len(found) - moved
        if not self.stable_ids and moved + self._signs_of_rekeying(moved) > max(1, kept):
            self.apply(rules.AFTER_REKEYING, rekeyed=True)
            self.pair_lookalikes("link title date")

    def key_index(self, key: str) -> KeyIndex:
        """It is complete only for the entries that were open at the start."""
        if key not in self._indexes:
            self._indexes[key] = KeyIndex(key, self.hashes, self.known)
        return self._indexes[key]

    def named(self, hashes: FieldHashes) -> bool:
        return bool(hashes.id) and not self.ids_are_positions and self._ids.unique(hashes)

    def apply(
        self, chosen: Iterable[Rule], *, spare_named: bool = False, rekeyed: bool = False
    ) -> list[Candidate]:
        claimed = []
        for rule in chosen:
            for index, serial, candidate in self.matches(rule):
                if spare_named and candidate.named:
                    continue
                excused = rekeyed and candidate.new.id_path != candidate.old.id_path
                if not excused and self._is_new_content(index, serial, candidate):
                    self.refused.add(index)
                else:
                    self.claim(index, serial)
                    claimed.append(candidate)
        return claimed

    def matches(self, rule: Rule) -> Iterator[tuple[int, int, Candidate]]:
        """Each open entry that passes the rule, with the serial of the unclaimed item."""
        self.open = [index for index in self.open if index not in self.claims]
        if not self.open:
            return
        keys, recent = self.key_index(rule.key), self.previous.serials
        for index in self.open:
            new = self.hashes[index]
            holders = keys.items.get(value := keys.value(new))
            if not holders or len(holders) > 1 or keys.entries[value] > 1:
                continue
            for serial, versions in holders.items():
                named = self.named(new)
                options = (Candidate(new, old, named, serial in recent) for old in versions)
                if serial not in self.taken and (found := next(filter(rule.holds, options), None)):
                    yield index, serial, found

    def pair_lookalikes(self, key: str, among: Iterable[int] | None = None) -> None:
        """Of the entries that share this key, as many are old as the last document had."""
        keys = self.key_index(key)
        free = {value: set(items) & self.previous.serials for value, items in keys.items.items()}
        for index in self.open if among is None else among:
            serials = free.get(keys.value(self.hashes[index]))
            while serials and index not in self.claims:
                if (serial := serials.pop()) not in self.taken:
                    self.claim(index, serial)

    def claim(self, index: int, serial: int) -> None:
        self.claims[index] = serial
        self.taken.add(serial)

    @cached_property
    def _ids(self) -> KeyIndex:
        return self.key_index("id")

    @cached_property
    def _versions(self) -> dict[int, list[FieldHashes]]:
        versions: dict[int, list[FieldHashes]] = {}
        for serial, hashes in self.known:
            versions.setdefault(serial, []).append(hashes)
        return versions

    @cached_property
    def _ids_change(self) -> bool:
        """Whether two or more items have had another id under the same title."""
        ids: dict[tuple[int, int], set[int]] = {}
        for serial, hashes in self._all_known:
            ids.setdefault((serial, hashes.title), set()).add(hashes.id_path)
        return sum(len(each - {0}) > 1 for each in ids.values()) >= 2

    def _stayed(self, serial: int) -> bool:
        return serial in self.previous.serials and not self.previous.emptied

    def _is_new_content(self, index: int, serial: int, candidate: Candidate) -> bool:
        new, old = candidate.new, candidate.old
        if new.title == old.title and new.date == old.date:
            return False
        differences = reuse.Differences.of(new, self._versions[serial])
        if new.id == old.id != 0 and (
            self._ids_survived_a_move or (self.stable_ids and not differences.link)
        ):
            return False
        circumstances = reuse.Circumstances(
            alone=len(self.entries) == 1 and not self.previous.several,
            stayed=self._stayed(serial),
            ids_change=differences.id and self._ids_change,
            same_detail=new.detail == old.detail != 0 and self.key_index("detail").unique(new),
        )
        return reuse.is_new_content(self.entries[index], new, differences, circumstances)

    def _judge_ids(self) -> None:
        """Look at the entries that have a known id and another title, before trusting ids."""
        replaced, shifted = 0, []
        for index in self.open:
            new = self.hashes[index]
            if not new.id or new.id not in self._ids.items:
                continue
            olds = [old for item in self._ids.holders(new).values() for old in item]
            if any(old.title == new.title for old in olds):
                continue
            if any(map(self._stayed, self.key_index("link title date").holders(new))):
                shifted.append(new)  # the same entry had another id a moment ago
            elif not reuse.has_counter(self.entries[index].title):
                differences = reuse.Differences.of(new, olds)
                replaced += differences.date or (differences.link and not new.date)
        most = replaced >= 2 and 2 * replaced > len(self.entries)
        self.ids_are_positions = any(
            hashes.link_path and self.key_index("link").unique(hashes) for hashes in shifted
        ) or (bool(shifted or most) and _numbered(self.entries))
        self._ids_survived_a_move = most and replaced >= _MANY and not self.ids_are_positions

    def _signs_of_rekeying(self, moved: int) -> int:
        """How many open entries look like known items under new ids."""
        redated = [(index, serial) for index, serial, _ in self.matches(rules.SAME_BUT_FOR_DATE)]
        if len(redated) < _MANY:
            redated = [pair for pair in redated if not self._may_recur(*pair)]
        signs = {index for index, _ in redated}
        signs.update(index for index, _, _ in self.matches(rules.SAME_BUT_FOR_LINK))
        rewritten = {i for i in self.refused if self._ids.novel(self.hashes[i])}
        if moved or signs or len(rewritten) >= _MANY:
            signs |= rewritten
        return len(signs)

    def _may_recur(self, index: int, serial: int) -> bool:
        """Like an alert that is raised again, unless the item is known to change its id."""
        if len({old.id for old in self._versions[serial]}) > 1 or not self.hashes[index].date:
            return False
        return not self._stayed(serial) or reuse.is_standing_link(self.entries[index].link)


def _numbered(entries: list[Entry]) -> bool:
    """Whether the ids count from 0 or 1, from either end."""
    endings = (_LAST_NUMBER.search(entry.id[-7:]) for entry in entries)
    numbers = [int(ending[0]) if ending else -1 for ending in endings]
    count = list(range(min(numbers), min(numbers) + len(numbers)))
    return count[0] in (0, 1) and count in (numbers, numbers[::-1])


def _related(known: Known, entries: list[FieldHashes]) -> Known:
    """The versions that share any part with one of the entries. Usually there are none."""
    parts = {part for hashes in entries for part in hashes[:7]} - {0}
    return [(serial, hashes) for serial, hashes in known if not parts.isdisjoint(hashes[:7])]

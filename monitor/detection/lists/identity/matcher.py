"""Decide which remembered item, if any, each entry of a document is.

Invariants:
- A key identifies only while it is unique, both in the document and among all remembered items.
  So an id or a link that was once shared stays distrusted when one such entry is left.
- An item is claimed by at most one entry, so entries that appear together are never merged.
- Rules run strongest first, each over the whole document, so the entries' order does not matter.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from monitor.detection.lists.identity import ids, reuse, rules
from monitor.detection.lists.identity.entries import Entry, FieldHashes
from monitor.detection.lists.identity.ids import MANY, IdUse
from monitor.detection.lists.identity.keys import KeyIndex, Known, related
from monitor.detection.lists.identity.rules import Candidate, Rule


class Previous(NamedTuple):
    """The last document that had any entries."""

    serials: set[int]
    emptied: bool  # an empty one has come since
    several: bool  # it, or an earlier one, had more than one entry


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
        self.known = related(known, [hashes[index] for index in self.open])
        self.refused: set[int] = set()  # entries with new content behind an old id or link
        self._id_use = IdUse.ORDINARY
        self._indexes: dict[str, KeyIndex] = {}

    @property
    def exhausted(self) -> bool:
        """No item that resembles an open entry is left to claim."""
        return all(serial in self.taken for serial, _ in self.known)

    def run(self) -> None:
        untouched = len(self.claims)
        touched = ((self.entries[index], self.hashes[index]) for index in self.open)
        self._id_use = ids.judge(self.entries, touched, self.key_index, self._stayed)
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
        return bool(hashes.id) and self._id_use is not IdUse.POSITIONS and self._ids.unique(hashes)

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
        names: dict[tuple[int, int], set[int]] = {}
        for serial, hashes in self._all_known:
            names.setdefault((serial, hashes.title), set()).add(hashes.id_path)
        return sum(len(each - {0}) > 1 for each in names.values()) >= 2

    def _stayed(self, serial: int) -> bool:
        return serial in self.previous.serials and not self.previous.emptied

    def _is_new_content(self, index: int, serial: int, candidate: Candidate) -> bool:
        new, old = candidate.new, candidate.old
        if new.title == old.title and new.date == old.date:
            return False
        differences = reuse.Differences.of(new, self._versions[serial])
        if new.id == old.id != 0 and (
            self._id_use is IdUse.ALL_THAT_LASTED or (self.stable_ids and not differences.link)
        ):
            return False
        circumstances = reuse.Circumstances(
            alone=len(self.entries) == 1 and not self.previous.several,
            stayed=self._stayed(serial),
            ids_change=differences.id and self._ids_change,
            same_detail=new.detail == old.detail != 0 and self.key_index("detail").unique(new),
        )
        return reuse.is_new_content(self.entries[index], new, differences, circumstances)

    def _signs_of_rekeying(self, moved: int) -> int:
        """How many open entries look like known items under new ids."""
        redated = [(index, serial) for index, serial, _ in self.matches(rules.SAME_BUT_FOR_DATE)]
        if len(redated) < MANY:
            redated = [pair for pair in redated if not self._may_recur(*pair)]
        signs = {index for index, _ in redated}
        signs.update(index for index, _, _ in self.matches(rules.SAME_BUT_FOR_LINK))
        rewritten = {i for i in self.refused if self._ids.novel(self.hashes[i])}
        if moved or signs or len(rewritten) >= MANY:
            signs |= rewritten
        return len(signs)

    def _may_recur(self, index: int, serial: int) -> bool:
        """Like an alert that is raised again, unless the item is known to change its id."""
        if len({old.id for old in self._versions[serial]}) > 1 or not self.hashes[index].date:
            return False
        return not self._stayed(serial) or reuse.is_standing_link(self.entries[index].link)

"""Decide which remembered item, if any, each entry of a document is.

Invariants:
- A key identifies only while it is unique, both in the document and among all remembered items.
  So an id or a link that was once shared stays distrusted when one such entry is left.
- An item is claimed by at most one entry, so entries that appear together are never merged.
- Rules run strongest first, each over the whole document, so position never matters.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple

from monitor.detection.identity.entries import FieldHashes


class Pair(NamedTuple):
    """An entry, and a version of a remembered item that has the same key."""

    new: FieldHashes
    old: FieldHashes
    named: bool  # the entry has an id that is its alone
    recent: bool  # the item was in the previous document

    def same(self, part: str) -> bool:
        return bool(getattr(self.new, part) == getattr(self.old, part))


class Rule(NamedTuple):
    key: str  # the parts that must be equal
    holds: Callable[[Pair], object]


# `link_path` is 0 for a site's front page, which says nothing about an entry that links to it.
BY_ID = (
    # Ahead of the id, because some feeds number their entries by position.
    Rule("link", lambda p: p.new.link_path and p.new.timed and p.same("title") and p.same("date")),
    Rule("id", lambda p: p.new.id),
    Rule("id link title date detail", lambda p: not p.named),
    # The host changed.
    Rule("id_path title", lambda p: p.new.id_path and (p.recent or p.same("date"))),
    Rule("id_path date", lambda p: p.new.id_path and p.new.timed),
    # The id changed, or there is none to go by.
    Rule("link title date", lambda p: not p.named or p.new.timed or (p.new.link and p.new.date)),
)
BY_CONTENT = (
    Rule("link title date", lambda p: p.new.link and p.recent),
    Rule("link_path title date", lambda p: p.new.link_path and (p.new.date or p.recent)),
    # With no id, the link is the identity.
    Rule("link", lambda p: not p.named and p.new.link_path),
    # The headline changed, and any id with it.
    Rule("link", lambda p: p.new.link_path and p.same("date") and (p.new.timed or p.recent)),
    Rule("link date", lambda p: p.new.timed and (not p.named or (p.new.link and p.recent))),
    # The link changed, and any id with it.
    Rule("title date", lambda p: p.new.title and p.new.timed),
    Rule("link_path date", lambda p: p.new.link_path and p.new.timed and not p.same("link")),
    # Re-dated, with neither an id nor a link of its own.
    Rule("link title detail", lambda p: not p.named and p.new.title and p.recent),
)
# A new id with a new date is new, unless the whole feed has changed its ids. These show that.
SIGNS_OF_REKEYING = (
    Rule("link_path title", lambda p: p.new.link_path and p.same("detail")),
    Rule("title date", lambda p: p.new.title and p.new.date and p.recent),
)
AFTER_REKEYING = (
    Rule("link_path title", lambda p: p.new.link_path and (p.recent or p.same("detail"))),
    Rule("id_path", lambda p: p.new.id_path),
    Rule("link_path", lambda p: p.new.link_path and (p.recent or p.same("date"))),
    Rule("title date", lambda p: p.new.title and (p.recent or p.new.date)),
    Rule("link title detail", lambda p: p.new.title and p.recent),
)


class KeyIndex:
    """Who holds each value of a key: entries of the document, and remembered items."""

    def __init__(
        self, key: str, entries: list[FieldHashes], known: list[tuple[int, FieldHashes]]
    ) -> None:
        self.value: Callable[[FieldHashes], Hashable] = attrgetter(*key.split())
        self.entries: Counter[Hashable] = Counter(map(self.value, entries))
        self.items: dict[Hashable, dict[int, list[FieldHashes]]] = {}
        for serial, hashes in known:
            self.items.setdefault(self.value(hashes), {}).setdefault(serial, []).append(hashes)

    def holders(self, hashes: FieldHashes) -> dict[int, list[FieldHashes]]:
        return self.items.get(self.value(hashes), {})

    def unique(self, hashes: FieldHashes) -> bool:
        return self.entries[self.value(hashes)] <= 1 and len(self.holders(hashes)) <= 1

    def novel(self, hashes: FieldHashes) -> bool:
        value = self.value(hashes)
        return self.entries[value] <= 1 and value not in self.items


class Matcher:
    """`known` has (serial, hashes) for each version of each remembered item.

    `claims` maps an entry's index to a serial. It starts with the entries that are untouched.
    """

    def __init__(
        self,
        entries: list[FieldHashes],
        known: list[tuple[int, FieldHashes]],
        recent: set[int],
        claims: dict[int, int],
    ) -> None:
        self.entries = entries
        self.recent = recent
        self.claims = claims
        self.taken = set(claims.values())
        self.open = [index for index in range(len(entries)) if index not in claims]
        self.known = _related(known, [entries[index] for index in self.open])
        self._indexes: dict[str, KeyIndex] = {}

    def run(self, *, stable_ids: bool) -> None:
        if all(serial in self.taken for serial, _ in self.known):
            return
        untouched = len(self.claims)
        pairs = self._apply(BY_ID) + self._apply(BY_CONTENT, spare_named=stable_ids)
        moved = sum(not (p.same("id") and (p.named or p.same("link"))) for p in pairs)
        signs = {index for rule in SIGNS_OF_REKEYING for index, _, _ in self._matches(rule)}
        if not stable_ids and moved + len(signs) > max(1, untouched + len(pairs) - moved):
            self._apply(AFTER_REKEYING)
            self._pair_lookalikes()

    def key_index(self, key: str) -> KeyIndex:
        """It is complete only for the entries that were open at the start."""
        if key not in self._indexes:
            self._indexes[key] = KeyIndex(key, self.entries, self.known)
        return self._indexes[key]

    def named(self, hashes: FieldHashes) -> bool:
        return bool(hashes.id) and self.key_index("id").unique(hashes)

    def _apply(self, rules: Iterable[Rule], spare_named: bool = False) -> list[Pair]:
        pairs = []
        for rule in rules:
            for index, serial, pair in self._matches(rule):
                if not (spare_named and pair.named):
                    self._claim(index, serial)
                    pairs.append(pair)
        return pairs

    def _matches(self, rule: Rule) -> Iterator[tuple[int, int, Pair]]:
        self.open = [index for index in self.open if index not in self.claims]
        for index in self.open:
            key_index, new = self.key_index(rule.key), self.entries[index]
            if not key_index.unique(new):
                continue
            for serial, versions in key_index.holders(new).items():
                pairs = (Pair(new, old, self.named(new), serial in self.recent) for old in versions)
                if serial not in self.taken and (pair := next(filter(rule.holds, pairs), None)):
                    yield index, serial, pair

    def _pair_lookalikes(self) -> None:
        """Entries that only their ids told apart: as many are old as were there before."""
        key_index = self.key_index("link title date")
        free = {value: set(items) & self.recent for value, items in key_index.items.items()}
        for index in self.open:
            serials = free.get(key_index.value(self.entries[index]))
            while serials and index not in self.claims:
                if (serial := serials.pop()) not in self.taken:
                    self._claim(index, serial)

    def _claim(self, index: int, serial: int) -> None:
        self.claims[index] = serial
        self.taken.add(serial)


def _related(
    known: list[tuple[int, FieldHashes]], entries: list[FieldHashes]
) -> list[tuple[int, FieldHashes]]:
    """The versions that share any part with one of the entries. Usually there are none."""
    parts = {part for hashes in entries for part in hashes[:6]} - {0}
    return [(serial, hashes) for serial, hashes in known if not parts.isdisjoint(hashes[:6])]

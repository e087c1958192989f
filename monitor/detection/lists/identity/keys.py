"""Look up entries and remembered items by some of their parts."""

from collections import Counter
from collections.abc import Callable, Hashable
from operator import attrgetter

from monitor.detection.lists.identity.entries import FieldHashes

Known = list[tuple[int, FieldHashes]]  # each version of each remembered item, with its serial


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


def related(known: Known, entries: list[FieldHashes]) -> Known:
    """The versions that share any part with one of the entries. Usually there are none."""
    parts = {part for hashes in entries for part in hashes[:7]} - {0}
    return [(serial, hashes) for serial, hashes in known if not parts.isdisjoint(hashes[:7])]

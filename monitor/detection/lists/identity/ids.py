"""Judge a document's ids as a whole, by the entries that have a known id and another title."""

import re
from collections.abc import Callable, Iterable
from enum import Enum, auto

from monitor.detection.lists.identity.entries import Entry, FieldHashes
from monitor.detection.lists.identity.keys import KeyIndex
from monitor.detection.lists.identity.reuse import Differences, has_counter

MANY = 5  # so many entries that change in one way at once are the work of the site's software

_LAST_NUMBER = re.compile(r"(?<!\d)\d{1,6}\Z")


class IdUse(Enum):
    ORDINARY = auto()
    POSITIONS = auto()  # they number the places in the list, and say nothing of the entries
    ALL_THAT_LASTED = auto()  # the site has changed most titles, links and dates, but not the ids


def judge(
    entries: list[Entry],
    touched: Iterable[tuple[Entry, FieldHashes]],
    key_index: Callable[[str], KeyIndex],
    stayed: Callable[[int], bool],
) -> IdUse:
    """`stayed` says of a serial whether its item was in the document at the last probe."""
    ids, replaced, shifted = key_index("id"), 0, []
    for entry, new in touched:
        if not new.id or new.id not in ids.items or ids.entries[new.id] > 1:
            continue
        olds = [old for item in ids.holders(new).values() for old in item]
        if any(old.title == new.title for old in olds):
            continue
        content = key_index("link title date")
        if content.unique(new) and any(map(stayed, content.holders(new))):
            shifted.append(new)  # the same entry had another id a moment ago
        elif not has_counter(entry.title):
            differences = Differences.of(new, olds)
            replaced += differences.date or (differences.link and not new.date)
    most = replaced >= 2 and 2 * replaced > len(entries)
    if any(new.link_path and key_index("link").unique(new) for new in shifted):
        return IdUse.POSITIONS
    if (shifted or most) and _numbered(entries):
        return IdUse.POSITIONS
    return IdUse.ALL_THAT_LASTED if most and replaced >= MANY else IdUse.ORDINARY


def _numbered(entries: list[Entry]) -> bool:
    """Whether the ids count from 0 or 1, from either end."""
    endings = (_LAST_NUMBER.search(entry.id[-7:]) for entry in entries)
    numbers = [int(ending[0]) if ending else -1 for ending in endings]
    count = list(range(min(numbers), min(numbers) + len(numbers)))
    return count[0] in (0, 1) and count in (numbers, numbers[::-1])

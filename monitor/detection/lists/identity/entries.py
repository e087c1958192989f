"""An entry as its document gives it, the hashes of its parts, and an index over those hashes.

The hashes are stored, so the way in which they are made must never change.
"""

import html
import re
from collections import Counter
from collections.abc import Callable, Hashable
from operator import attrgetter
from typing import NamedTuple
from zlib import crc32

from monitor.detection.formats.dates import Quality, read_date
from monitor.detection.formats.urls import canonical_parts, without_tokens
from monitor.detection.memory import digest

_TAG = re.compile(r"</?([A-Za-z][\w:]*+)[^<>]*+(?:>|\Z)|<!--[^<>]*+>")
_LINE_BREAKS = frozenset({"br", "p", "div", "li", "td", "h1", "h2", "h3"})
_DETAIL_LENGTH = 2000  # characters of a description that are hashed


class Entry(NamedTuple):
    """An entry of a feed, a row of JSON or a match on a page. Missing parts are empty."""

    id: str = ""
    link: str = ""  # may be relative
    title: str = ""  # plain text
    date: str = ""  # as written
    detail: str = ""  # its description, which may be HTML
    # These two are not hashed.
    text: str = ""  # the plain lines that `updates` compares; needed only with that setting
    former: "Entry | None" = None  # set and read only by the package `legacy`

    def fingerprint(self) -> bytes:
        """A cheap hash that stays the same for as long as the entry is not edited."""
        detail = "" if self.id else self.detail[:_DETAIL_LENGTH]
        return digest(f"{self.id}\0{self.link}\0{self.title}\0{self.date}\0{detail}")

    def heading(self) -> str:
        return self.title or strip_tags(self.detail[:_DETAIL_LENGTH])


class Hashes(NamedTuple):
    """A hash of each part of an entry, or 0 if the part is missing. Stored by position."""

    id: int
    link: int
    id_path: int  # the id without its host; 0 if it is only a host
    link_path: int  # the link without its host; 0 for a site's front page
    link_stem: int  # `link_path` without the parameters that could be tokens
    title: int  # for an entry without a title, the same as `detail`
    date: int
    detail: int
    has_time: bool  # the date includes a time of day, so few entries share it by chance


# Versions of remembered items, each with the serial of its item.
Versions = list[tuple[int, Hashes]]


class KeyIndex:
    """For one key, such as "link title": which entries and which items have each value of it."""

    def __init__(self, key: str, entries: list[Hashes], versions: Versions) -> None:
        self.value: Callable[[Hashes], Hashable] = attrgetter(*key.split())
        self.entry_counts: Counter[Hashable] = Counter(map(self.value, entries))
        self.items: dict[Hashable, dict[int, list[Hashes]]] = {}
        for serial, hashes in versions:
            self.items.setdefault(self.value(hashes), {}).setdefault(serial, []).append(hashes)

    def items_like(self, hashes: Hashes) -> dict[int, list[Hashes]]:
        """The versions that have the same value, by serial."""
        return self.items.get(self.value(hashes), {})

    def is_unique(self, hashes: Hashes) -> bool:
        """Whether at most one entry and at most one item have this value."""
        value = self.value(hashes)
        return self.entry_counts[value] <= 1 and len(self.items.get(value, ())) <= 1

    def is_new(self, hashes: Hashes) -> bool:
        """Whether at most one entry has this value, and no item has."""
        value = self.value(hashes)
        return self.entry_counts[value] <= 1 and value not in self.items


def hash_parts(entry: Entry) -> Hashes:
    id_hash, id_path, path = _hash_address(entry.id)
    link, link_path = id_hash, id_path
    if entry.link != entry.id:
        link, link_path, path = _hash_address(entry.link)
    link_stem = _short_hash(without_tokens(path)) if "=" in path or "?" in path else link_path
    # The target's `timezone` is not used here, so that setting it changes no hash.
    instant, quality = read_date(entry.date)
    date = _short_hash(entry.date if instant is None else str(int(instant)))
    has_time = (
        instant is not None and quality is not Quality.DATE_ONLY and "00:00:00" not in entry.date
    )
    text = entry.detail[:_DETAIL_LENGTH]
    # Stripping tags is slow, so it is done only where the description replaces an id or a title.
    detail = _short_hash(text if entry.id and entry.title else strip_tags(text).strip())
    title = _short_hash("".join(entry.title.split()).casefold()) or detail
    return Hashes(id_hash, link, id_path, link_path, link_stem, title, date, detail, has_time)


def strip_tags(markup: str, gap: str = " ") -> str:
    """The plain text of some HTML, with `gap` in place of each tag that breaks a line."""
    if "<" in markup:
        markup = _TAG.sub(lambda tag: gap if tag[1] in _LINE_BREAKS else "", markup)
    try:
        return html.unescape(markup)
    except ValueError:  # a character reference with thousands of digits
        return markup


def _hash_address(address: str) -> tuple[int, int, str]:
    """A hash of the whole address, a hash of its path and query, and those two as text."""
    if not address:
        return 0, 0, ""
    host, path = canonical_parts(address)
    return int.from_bytes(digest(host + path)), _short_hash("" if path == "/" else path), path


def _short_hash(text: str) -> int:
    return crc32(text.encode("utf-8", "surrogatepass"))

"""An entry as its document gives it, and the hashes by which it is known again."""

import html
import re
from typing import NamedTuple
from zlib import crc32

from monitor.detection.formats.addresses import essence, without_tokens
from monitor.detection.formats.dates import Quality, read_date
from monitor.detection.memory import digest

_TAG = re.compile(r"</?([A-Za-z][\w:]*+)[^<>]*+(?:>|\Z)|<!--[^<>]*+>")
_BREAKS = frozenset({"br", "p", "div", "li", "td", "h1", "h2", "h3"})
_DETAIL = 2000  # characters of an entry's text that count


class Entry(NamedTuple):
    """Missing parts are empty."""

    id: str = ""
    link: str = ""  # perhaps relative
    title: str = ""  # plain text
    date: str = ""  # as written
    detail: str = ""  # its description, perhaps HTML
    # The rest takes no part in identity.
    text: str = ""  # plain lines that `updates` compares; needed only with that setting
    former: "Entry | None" = None  # as the first release read it, if that differs

    def fingerprint(self) -> bytes:
        """Cheap, and the same while the entry is untouched."""
        name, link, title, date, detail, _, _ = self
        return digest(f"{name}\0{link}\0{title}\0{date}\0{'' if name else detail[:_DETAIL]}")

    def heading(self) -> str:
        return self.title or strip_tags(self.detail[:_DETAIL])


class FieldHashes(NamedTuple):
    """Hashes of an entry's parts. A missing part is 0."""

    id: int
    link: int
    id_path: int  # without the host; 0 when there is nothing but a host
    link_path: int
    link_stem: int  # the same, without the parameters that could be tokens
    title: int
    date: int
    detail: int
    timed: bool  # the date has a time of day, so few entries share it by chance


def hash_fields(entry: Entry) -> FieldHashes:
    name, name_path, rest = _address(entry.id)
    link, link_path = name, name_path
    if entry.link != entry.id:
        link, link_path, rest = _address(entry.link)
    stem = _short(without_tokens(rest)) if "=" in rest or "?" in rest else link_path
    # The target's time zone is left out, so that setting it changes no identity.
    instant, quality = read_date(entry.date)
    date = _short(entry.date if instant is None else str(int(instant)))
    timed = (
        instant is not None and quality is not Quality.DATE_ONLY and "00:00:00" not in entry.date
    )
    text = entry.detail[:_DETAIL]
    # Stripping tags is slow, so do it only where the description stands in for an id or a title.
    detail = _short(text if entry.id and entry.title else strip_tags(text).strip())
    title = _short("".join(entry.title.split()).casefold()) or detail
    return FieldHashes(name, link, name_path, link_path, stem, title, date, detail, timed)


def _address(text: str) -> tuple[int, int, str]:
    """Hashes of the address with and without its host, and the text of the latter."""
    if not text:
        return 0, 0, ""
    host, rest = essence(text)
    return int.from_bytes(digest(host + rest)), _short("" if rest == "/" else rest), rest


def _short(text: str) -> int:
    return crc32(text.encode("utf-8", "surrogatepass"))


def strip_tags(markup: str, gap: str = " ") -> str:
    """`gap` takes the place of the tags that break a line."""
    if "<" in markup:
        markup = _TAG.sub(lambda tag: gap if tag[1] in _BREAKS else "", markup)
    try:
        return html.unescape(markup)
    except ValueError:  # a reference of thousands of digits
        return markup

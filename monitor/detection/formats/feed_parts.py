"""What the two readers of XML feeds share, so that they give the same entries."""

import re
from typing import NamedTuple

from monitor.detection.formats.addresses import is_web
from monitor.detection.identity.entries import Entry, strip_tags

HTML_TYPES = frozenset({"html", "xhtml", "text/html", "application/xhtml+xml"})

_LOOKS_LIKE_HTML = re.compile(r"</[A-Za-z]\w*>|<br ?/?>|<img\s")
_MARKED_UP = 4000  # characters of a title with markup that are read
_REFERENCE = re.compile(r"&#?\w{1,32};")


class Feed(NamedTuple):
    entries: list[Entry]
    ttl: str = ""  # minutes, as written


Link = tuple[str, str, str]  # rel, type, href


def best_link(links: list[Link], permalink: str) -> str:
    """The entry's page, or failing that anything else that is its own."""
    for rel, media_type, href in reversed(links):
        if rel == "alternate" and href and media_type in HTML_TYPES:
            return href
    if is_web(permalink):
        return permalink
    for wanted in ("alternate", "enclosure"):
        for rel, _, href in links:
            if rel == wanted and href:
                return href
    return ""


def is_relative(entry: Entry) -> bool:
    return bool(entry.link) and not is_web(entry.link)


def plain_title(title: str, is_html: bool | None) -> str:
    """Atom says whether a title is HTML. RSS does not (None), and publishers write both."""
    if is_html is False or ("<" not in title and "&" not in title):
        return title
    title = title[:_MARKED_UP]
    if is_html or _LOOKS_LIKE_HTML.search(title):
        return strip_tags(title).strip()
    return _REFERENCE.sub(lambda reference: strip_tags(reference[0]), title).strip()

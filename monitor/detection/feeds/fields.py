"""What the readers of feeds return, and how they all choose an entry's link, title and text."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from monitor.detection.formats.urls import is_web
from monitor.detection.lists.identity.entries import Entry, strip_tags

HTML_TYPES = frozenset({"html", "xhtml", "text/html", "application/xhtml+xml"})

_LOOKS_LIKE_HTML = re.compile(r"</[A-Za-z]\w*>|<br ?/?>|<img\s")
_LONGEST_HTML_TITLE = 4000  # characters
_MOST_BODIES = 8
_REFERENCE = re.compile(r"&#?\w{1,32};")


class Head(NamedTuple):
    """What a feed says about itself. The addresses are as written, so they may be relative."""

    title: str = ""
    ttl: str = ""  # minutes
    hubs: tuple[str, ...] = ()
    own_address: str = ""
    next_page: str = ""
    moved_to: str = ""


class ParsedFeed(NamedTuple):
    head: Head
    entries: list[Entry]


Link = tuple[str, str, str]  # rel, type, href


def best_link(links: list[Link], permalink: str) -> str:
    """The entry's web page, or else its permalink, another version of it, or its enclosure."""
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


def has_relative_link(entry: Entry) -> bool:
    return bool(entry.link) and not is_web(entry.link)


def plain_title(title: str, is_html: bool | None) -> str:
    """Atom says whether a title is HTML. For RSS `is_html` is None, and the text has to show it."""
    if is_html is False or ("<" not in title and "&" not in title):
        return title
    title = title[:_LONGEST_HTML_TITLE]
    if is_html or _LOOKS_LIKE_HTML.search(title):
        return strip_tags(title).strip()
    return _REFERENCE.sub(lambda reference: strip_tags(reference[0]), title).strip()


def whole_text(bodies: Iterable[str]) -> str:
    """An entry's summaries and contents as plain lines, without those that repeat another."""
    texts: list[str] = []
    for body in sorted(islice(bodies, _MOST_BODIES), key=len, reverse=True):
        lines = (" ".join(line.split()) for line in strip_tags(body, "\n").splitlines())
        text = "\n".join(filter(None, lines))
        if not any("".join(text.split()) in "".join(longer.split()) for longer in texts):
            texts.append(text)
    return "\n".join(reversed(texts))

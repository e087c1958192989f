"""Read a well-formed feed with lxml, giving what feedparser would. When unsure, give nothing.

feedparser alone is five to twenty times slower, and the faster libraries (fastfeedparser,
feedparser-rs) lose or misread dates. benchmarks/fuzz_detection.py checks that this reader and
feedparser give the same ids, links, titles and dates.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any

from lxml.etree import _Element, tostring

from monitor.detection.formats.decoding import WINDOWS_1252
from monitor.detection.formats.feed_parts import (
    HTML_TYPES,
    Link,
    best_link,
    is_relative,
    plain_title,
    whole_text,
)
from monitor.detection.identity.entries import Entry

_PREFIXES = {
    "": "",
    "http://www.w3.org/2005/atom": "",
    "http://purl.org/rss/1.0/": "",
    "http://my.netscape.com/rdf/simple/0.9/": "",
    "http://purl.org/dc/elements/1.1/": "dc:",
    "http://purl.org/dc/terms/": "dcterms:",
    "http://purl.org/rss/1.0/modules/content/": "content:",
    "http://search.yahoo.com/mrss/": "media:",
    "http://search.yahoo.com/mrss": "media:",
    "http://www.itunes.com/dtds/podcast-1.0.dtd": "itunes:",
}
_NAMES = {
    "entry": "item entry",
    "id": "guid id",
    "title": "title dc:title",
    "caption": "media:title",
    "link": "link",
    "enclosure": "enclosure",
    "published": "pubdate published issued dcterms:issued",
    "updated": "updated modified dc:date dcterms:modified",
    "created": "created dcterms:created",
    "summary": "description summary dc:description itunes:summary media:description",
    "content": "content content:encoded",
    "source": "source",
    "unsure": "date links guidislink lastbuilddate image textinput abstract body fullitem"
    " channel feed rss svg",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_REPEATABLE = {"summary", "content", "caption", "title"}
_LOCAL_NAMES = {name.rpartition(":")[2] for name in _ROLES}
# feedparser reads these as it reads RSS, or goes by the prefix when it does not know a namespace.
_OLD_NAMESPACES = re.compile(r"userland|harvard|echo|/pie/|atom/ns|newformat|rss091|1999/xhtml")
_KNOWN_PREFIXES = frozenset({None, "dc", "dcterms", "content", "media", "itunes", "xhtml"})
_LINK_ATTRIBUTES = frozenset({"href", "rel", "type", "title", "hreflang", "length"})
_XML = "{http://www.w3.org/XML/1998/namespace}"
_ABOUT = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}about"
_C1 = re.compile("[\x80-\x9f]")
_TEXT_TYPES = frozenset({"text", "text/plain", "html", "text/html"})
_make = tuple.__new__  # three times as fast as a named tuple's constructor


class _Unsure(Exception):
    pass


def read(
    root: _Element, xml: bytes, count: int, *, atom: bool, texts: bool = False
) -> list[Entry] | None:
    """`count` is the number of tags in `xml` that look like the start of an entry."""
    channel = root if atom else next(root.iterchildren("{*}channel"), None)
    if channel is None:
        return None
    elements = entry_elements(root, atom=atom)
    if len(elements) != count or (not atom and len(channel) and channel is not root[0]):
        return None
    try:
        entries = [_entry(element, atom) for element in elements]
    except _Unsure:
        return None
    if any(map(is_relative, entries)) and b"base" in xml:
        return None
    if texts:
        pairs = zip(entries, elements, strict=True)
        return [entry._replace(text=whole_text(_bodies(element))) for entry, element in pairs]
    return entries


def entry_elements(root: _Element, *, atom: bool) -> list[_Element]:
    holders = [root] if atom else [*islice(root.iterchildren("{*}channel"), 1), root]
    return [child for holder in holders for child in holder if _role(child.tag) == "entry"]


def _bodies(entry: _Element) -> Iterator[str]:
    for element in entry.iterdescendants():
        if _role(element.tag) in ("summary", "content"):
            yield (
                tostring(element, encoding=str, with_tail=False) if len(element) else _text(element)
            )


def _role_of(tag: object) -> str | None:
    namespace, _, name = str(tag).lower().removeprefix("{").rpartition("}")
    prefix = _PREFIXES.get(namespace)
    if prefix is not None:
        # feedparser takes <dc_date> for <dc:date>.
        disguised = not prefix and "_" in name and not _LOCAL_NAMES.isdisjoint(name.split("_"))
        return "unsure" if disguised else _ROLES.get(prefix + name)
    if _LOCAL_NAMES.isdisjoint(name.split("_")):
        return None
    return "unsure" if _OLD_NAMESPACES.search(namespace) else "foreign"


_role: Callable[[Any], str | None] = lru_cache(maxsize=512)(_role_of)


def _entry(element: _Element, atom: bool) -> Entry:
    parts: dict[str, _Element] = {}
    links: list[Link] = []
    repeated: set[str] = set()
    for child in element:
        role = _role(child.tag)
        if len(child):
            _check_inside(child, role, repeated)
        if role is None:
            continue
        if role == "link" or role == "enclosure":
            links.append(_link(child, role))
        elif role == "foreign":
            _check_foreign(child)
        elif role in parts:
            _check(role in _REPEATABLE)
            repeated.add(role)
        else:
            parts[role] = child
    if "unsure" in parts or "entry" in parts:
        raise _Unsure
    name, permalink = _id(element, parts.get("id"))
    link = best_link(links, permalink)
    if link == permalink:
        _check(all(href for _, _, href in links))  # an empty link may hide the permalink
    title = _title(parts, repeated, atom)
    date = _text(parts["published"]) if "published" in parts else ""
    date = date or _text(parts.get("updated")) or _text(parts.get("created"))
    detail = _detail(parts, repeated, needed=not (name and title))
    return _make(Entry, (name, link, title, date, detail, "", None))


def _check(sure: object) -> None:
    if not sure:
        raise _Unsure


def _check_foreign(element: _Element) -> None:
    _check((element.prefix and element.prefix.lower()) not in _KNOWN_PREFIXES)


def _check_inside(element: _Element, role: str | None, repeated: set[str]) -> None:
    """feedparser pays little heed to depth, so what is nested can pass for the entry's own."""
    _check(role in (None, "foreign", "summary", "content", "source"))
    for inner in element.iterdescendants():
        inner_role = _role(inner.tag)
        if role == "source":
            _check(inner_role in (None, "id", "title", "link", "updated"))
        elif inner_role == "foreign" and role in (None, "foreign"):
            _check_foreign(inner)
        elif inner_role:
            _check(inner_role in ("caption", "summary") and role is None and not len(inner))
            repeated.add(inner_role)


def _text(element: _Element | None) -> str:
    if element is None:
        return ""
    text = (element.text or "").strip()
    if text.isascii():
        return text
    with suppress(UnicodeError):  # UTF-8 that was once taken for Latin-1
        text = text.encode("latin-1").decode()
    return (text.translate(WINDOWS_1252) if _C1.search(text) else text).strip()


def _id(entry: _Element, element: _Element | None) -> tuple[str, str]:
    """The id, and the same again if it may serve as the link."""
    for key, _ in entry.items():
        _check(key == _ABOUT or key.startswith(_XML) or key.endswith("}etag"))
    if element is None:
        return entry.get(_ABOUT, "").strip(), ""
    name = permalink = _text(element)
    if ":///" in name:
        raise _Unsure
    for key, value in element.items():
        if key.lower() == "ispermalink" and value != "true":
            permalink = ""
    return name, permalink


def _link(element: _Element, role: str) -> Link:
    attributes = element.items()
    if not attributes and role == "link":
        href = _text(element)
        # feedparser would rewrite what looks like an entity, or too many slashes.
        if ":///" in href or ("&" in href and ";" in href):
            raise _Unsure
        return "alternate", "text/html", href
    given = dict(attributes)
    if role == "enclosure":
        _check(given.keys() <= {"url", "length", "type"})
        return "enclosure", "", given.get("url", "").strip()
    if ":///" in given.get("href", ":///") or not (
        given.keys() <= _LINK_ATTRIBUTES or _aside(given)
    ):
        raise _Unsure
    rel, media_type = given.get("rel", "alternate"), given.get("type", "text/html")
    return rel.lower().strip(), media_type.lower().strip(), given["href"].strip()


def _aside(attributes: dict[str, str]) -> bool:
    """Whether a link leads to something else than the entry, such as its comments."""
    return attributes.get("rel") in ("replies", "edit", "self", "related")


def _title(parts: dict[str, _Element], repeated: set[str], atom: bool) -> str:
    element = parts.get("title")
    title = _text(element)
    if "caption" in parts or "caption" in repeated or "title" in repeated:
        _check(title and "source" not in parts)  # or feedparser could take the other one
    if element is None:
        return ""
    media_type = _text_type(element) if element.keys() else "text"
    if not media_type or (not atom and "source" in parts and len(parts["source"])):
        raise _Unsure
    if "<" not in title and "&" not in title:
        return title
    return plain_title(title, media_type in HTML_TYPES if atom else None)


def _text_type(element: _Element) -> str | None:
    """The type of an element whose content is just its text."""
    keys = element.keys()
    if not keys:
        return "text"
    media_type = element.get("type", "text").lower()
    usual = all(key == "type" or key.startswith(_XML) for key in keys)
    return media_type if usual and media_type in _TEXT_TYPES else None


def _detail(parts: dict[str, _Element], repeated: set[str], *, needed: bool) -> str:
    """The description. It must equal feedparser's only when `needed` in place of an id or title."""
    element = parts.get("summary", parts.get("content"))
    if needed:
        _check(not repeated)
        _check(element is None or (not len(element) and _text_type(element)))
        return _text(element)
    return (element.text or "").strip() if element is not None else ""

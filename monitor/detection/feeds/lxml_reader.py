"""Read a well-formed feed with lxml, and give the same ids, links, titles and dates as feedparser.

feedparser is five to twenty times slower, and the faster libraries (fastfeedparser, feedparser-rs)
lose or misread dates. This reader copies few of feedparser's quirks. It declines any feed in which
one could change what identifies an entry, and feedparser, the reference, then reads that feed.
test_lxml_reader.py compares the two, and lists the known differences in descriptions.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice

from lxml.etree import _Element, tostring

from monitor.detection.feeds.fields import (
    HTML_TYPES,
    Link,
    best_link,
    has_relative_link,
    plain_title,
    whole_text,
)
from monitor.detection.formats.decoding import WINDOWS_1252
from monitor.detection.lists.identity.entries import Entry

# The prefix under which feedparser knows each namespace, whatever the document calls it.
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
# A tag's role is what it gives to an entry. Tags with no role are skipped. One more role is
# "foreign": a tag with one of these names, but in a namespace that is not listed above.
_TAGS_BY_ROLE = {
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
    # feedparser treats these specially, in ways that can change an entry.
    "decline": "date links guidislink lastbuilddate image textinput abstract body fullitem"
    " channel feed rss svg",
}
_ROLES = {name: role for role, names in _TAGS_BY_ROLE.items() for name in names.split()}
_REPEATABLE = {"summary", "content", "caption", "title"}
_LOCAL_NAMES = {name.rpartition(":")[2] for name in _ROLES}
# feedparser reads the tags in these namespaces as if they were RSS or Atom.
_OLD_NAMESPACES = re.compile(r"userland|harvard|echo|/pie/|atom/ns|newformat|rss091|1999/xhtml")
_KNOWN_PREFIXES = frozenset({None, "dc", "dcterms", "content", "media", "itunes", "xhtml"})
_LINK_ATTRIBUTES = frozenset({"href", "rel", "type", "title", "hreflang", "length"})
_OTHER_RELATIONS = ("replies", "edit", "self", "related")  # such a link is never the entry's own
_XML = "{http://www.w3.org/XML/1998/namespace}"
_ABOUT = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}about"
_C1_CONTROLS = re.compile("[\x80-\x9f]")
_TEXT_TYPES = frozenset({"text", "text/plain", "html", "text/html"})


class _Declined(Exception):
    """feedparser might read the feed differently."""


def read(
    root: _Element, xml: bytes, count: int, *, atom: bool, texts: bool = False
) -> list[Entry] | None:
    """The entries, or None to leave the feed to feedparser. `texts` also fills in `Entry.text`.

    `count` is the number of tags in `xml` that look like the start of an entry. If there are more
    than we find, some are in unusual places, where feedparser would still read them.
    """
    channel = root if atom else next(root.iterchildren("{*}channel"), None)
    elements = entry_elements(root, atom=atom)
    try:
        # The channel and the entries must be where they belong.
        _require(channel is not None and (atom or not len(channel) or channel is root[0]))
        _require(len(elements) == count)
        entries = [_entry(element, atom, texts) for element in elements]
        _require(not any(map(has_relative_link, entries)) or b"base" not in xml)  # as in xml:base
    except _Declined:
        return None
    return entries


def entry_elements(root: _Element, *, atom: bool) -> list[_Element]:
    holders = [root] if atom else [*islice(root.iterchildren("{*}channel"), 1), root]
    return [child for holder in holders for child in holder if _role(str(child.tag)) == "entry"]


def _entry(element: _Element, atom: bool, texts: bool) -> Entry:
    parts: dict[str, _Element] = {}  # the first child in each role
    links: list[Link] = []
    repeated: set[str] = set()  # roles that also occur in a later child, or deeper down
    for child in element:
        role = _role(str(child.tag))
        if len(child):
            _check_nested(child, role, repeated)
        if role is None:
            continue
        if role == "link" or role == "enclosure":
            links.append(_link(child, role))
        elif role == "foreign":
            _check_foreign(child)
        elif role in parts:
            _require(role in _REPEATABLE)
            repeated.add(role)
        else:
            parts[role] = child
    _require("decline" not in parts and "entry" not in parts)
    entry_id, permalink = _id(element, parts.get("id"))
    link = best_link(links, permalink)
    if link == permalink:
        _require(all(href for _, _, href in links))  # an empty link may hide the permalink
    title = _title(parts, repeated, atom)
    date = (
        _text(parts.get("published")) or _text(parts.get("updated")) or _text(parts.get("created"))
    )
    detail = _detail(parts, repeated, identifies=not (entry_id and title))
    return Entry(entry_id, link, title, date, detail, whole_text(_bodies(element)) if texts else "")


def _id(entry: _Element, element: _Element | None) -> tuple[str, str]:
    """The id and the permalink. The permalink is the id too, unless the feed says otherwise."""
    for key, _ in entry.items():
        _require(key == _ABOUT or key.startswith(_XML) or key.endswith("}etag"))
    if element is None:
        return entry.get(_ABOUT, "").strip(), ""
    entry_id = permalink = _text(element)
    _require(":///" not in entry_id)  # feedparser would drop a slash
    for key, value in element.items():
        if key.lower() == "ispermalink" and value != "true":
            permalink = ""
    return entry_id, permalink


def _link(element: _Element, role: str) -> Link:
    attributes = element.items()
    if not attributes and role == "link":
        href = _text(element)
        # feedparser would rewrite what looks like an entity, or too many slashes.
        _require(":///" not in href and not ("&" in href and ";" in href))
        return "alternate", "text/html", href
    given = dict(attributes)
    if role == "enclosure":
        _require(given.keys() <= {"url", "length", "type"})
        return "enclosure", "", given.get("url", "").strip()
    _require("href" in given and ":///" not in given["href"])
    _require(given.keys() <= _LINK_ATTRIBUTES or given.get("rel") in _OTHER_RELATIONS)
    rel, media_type = given.get("rel", "alternate"), given.get("type", "text/html")
    return rel.lower().strip(), media_type.lower().strip(), given["href"].strip()


def _title(parts: dict[str, _Element], repeated: set[str], atom: bool) -> str:
    element = parts.get("title")
    title = _text(element)
    if "caption" in parts or "caption" in repeated or "title" in repeated:
        _require(title and "source" not in parts)  # or feedparser could take the other one
    if element is None:
        return ""
    media_type = _text_type(element)
    _require(media_type)
    _require(atom or "source" not in parts or not len(parts["source"]))
    return plain_title(title, media_type in HTML_TYPES if atom else None)


def _detail(parts: dict[str, _Element], repeated: set[str], *, identifies: bool) -> str:
    """The description. It must equal feedparser's only if it stands in for an id or a title."""
    element = parts.get("summary", parts.get("content"))
    if identifies:
        _require(not repeated)
        _require(element is None or (not len(element) and _text_type(element)))
        return _text(element)
    return (element.text or "").strip() if element is not None else ""


def _bodies(entry: _Element) -> Iterator[str]:
    for element in entry.iterdescendants():
        if _role(str(element.tag)) in ("summary", "content"):
            has_tags = len(element) > 0
            yield tostring(element, encoding=str, with_tail=False) if has_tags else _text(element)


def _text(element: _Element | None) -> str:
    """The text, with the repairs of wrongly decoded characters that feedparser makes."""
    if element is None:
        return ""
    text = (element.text or "").strip()
    if text.isascii():
        return text
    with suppress(UnicodeError):  # UTF-8 that was once taken for Latin-1
        text = text.encode("latin-1").decode()
    return (text.translate(WINDOWS_1252) if _C1_CONTROLS.search(text) else text).strip()


def _text_type(element: _Element) -> str | None:
    """The element's type, or None if its attributes may call for decoding, as for XHTML."""
    keys = element.keys()
    if not keys:
        return "text"
    media_type = element.get("type", "text").lower()
    usual = all(key == "type" or key.startswith(_XML) for key in keys)
    return media_type if usual and media_type in _TEXT_TYPES else None


@lru_cache(maxsize=512)
def _role(tag: str) -> str | None:
    namespace, _, name = tag.lower().removeprefix("{").rpartition("}")
    prefix = _PREFIXES.get(namespace)
    if prefix is not None:
        # feedparser takes <dc_date> for <dc:date>.
        disguised = not prefix and "_" in name and not _LOCAL_NAMES.isdisjoint(name.split("_"))
        return "decline" if disguised else _ROLES.get(prefix + name)
    if _LOCAL_NAMES.isdisjoint(name.split("_")):
        return None
    return "decline" if _OLD_NAMESPACES.search(namespace) else "foreign"


def _require(condition: object) -> None:
    if not condition:
        raise _Declined


def _check_foreign(element: _Element) -> None:
    """In a namespace that it does not know, feedparser goes by the prefix that the tag has."""
    _require((element.prefix and element.prefix.lower()) not in _KNOWN_PREFIXES)


def _check_nested(element: _Element, role: str | None, repeated: set[str]) -> None:
    """feedparser mostly ignores nesting, so it can take a nested tag for the entry's own."""
    _require(role in (None, "foreign", "summary", "content", "source"))
    for inner in element.iterdescendants():
        inner_role = _role(str(inner.tag))
        if role == "source":
            _require(inner_role in (None, "id", "title", "link", "updated"))
        elif inner_role == "foreign" and role in (None, "foreign"):
            _check_foreign(inner)
        elif inner_role:
            _require(inner_role in ("caption", "summary") and role is None and not len(inner))
            repeated.add(inner_role)

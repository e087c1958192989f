"""Read RSS, Atom or RDF: repair publishers' mistakes, then try lxml, and feedparser after it."""

import io
import re
from functools import lru_cache
from typing import Any

from lxml.etree import _Element

from monitor.detection.context import ParseContext
from monitor.detection.feeds import fields, lxml_reader
from monitor.detection.feeds.fields import Head, ParsedFeed, has_relative_link, plain_title
from monitor.detection.formats import xmltext
from monitor.detection.limits import check_entries
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.types import DetectionError

# The most that is read on the event loop.
QUICK_ENTRIES = 100
_QUICK_TAGS = 6000

_ENTRY = re.compile(rb"<(?!/)(?:[\w.-]{1,40}+:)?(?i:item|entry)[\s/>]")
# A CDATA section that was escaped by mistake, so that its markers would show in the text.
_ESCAPED_CDATA = re.compile(rb"(<[^<>]++>)\s*+&lt;!\[CDATA\[([^<]*+)")
_CDATA_END = re.compile(rb"\]\](?:&gt;|>)\Z")
# A link with both attributes and text. feedparser would prefer an attribute such as `uri`.
_LINK_WITH_TEXT = re.compile(rb"<link(\s[^<>]*+)(?<!/)>(?=\s*+(?:<!\[CDATA\[\s*+)?(?:https?:|/))")
_NEEDED_ATTRIBUTE = re.compile(rb"""\b(?:href\s*=|xmlns|rel\s*=\s*["'](?!alternate))""", re.I)
_BASE_ATTRIBUTE = re.compile(rb"(<[\w:.-]++(?:\s[^<>]*?)??\s)(?:xml:)?base(?=\s*+=)")
_HEAD_TAGS = ("{*}title", "{*}ttl", "{*}link", "{*}new-feed-url", "{*}newLocation", "{*}redirect")
_CUSTOM_DATE = re.compile(
    r"(?:created?|publish(?:ed)?|pub|post(?:ed)?|issued?|updated?|modified)?_?"
    r"(?:at|on|date|time|datetime|timestamp)?"
)
_STANDARD_NAMES = (
    "title link description summary content encoded category author creator comments source"
)
_STANDARD_TAGS = frozenset(_STANDARD_NAMES.split())


def read(
    context: ParseContext, text: bytes, root: xmltext.Root, *, legacy: bool = False
) -> ParsedFeed:
    """`legacy` gives the entries as the first release read them, which repaired less."""
    context.require_worker(b"<!ENTITY" in text[: root.start])
    xml, atom = xmltext.extract(text, root), root.name == "feed"
    # A tag takes at least four bytes, so those of a short feed need not be counted.
    context.require_worker(len(xml) > 4 * _QUICK_TAGS and xml.count(b"<") > _QUICK_TAGS)
    count = count_entries(xml)
    check_entries(count, context.limits)
    context.require_worker(count > QUICK_ENTRIES)
    if not legacy and b"[" in xml and b"&lt;![CDATA[" in xml:
        xml = _ESCAPED_CDATA.sub(_without_cdata_markers, xml)
    tree = xmltext.parse(xml)
    if tree is None:
        context.require_worker()
        xml = xmltext.repair(xml)
        tree = xmltext.parse(xml)
    well_formed, texts = tree is not None, context.reading.updates
    head = _head(tree if well_formed else xmltext.parse_damaged(_before_entries(xml)), atom)
    entries = None if tree is None else lxml_reader.read(tree, xml, count, atom=atom, texts=texts)
    if entries is None:
        context.require_worker()
        tree = None  # free it for feedparser: it takes ten times the memory of the text
        xml = xml if legacy else _LINK_WITH_TEXT.sub(_without_attributes, xml)
        entries = read_with_feedparser(xml, context.document.base_url, atom=atom, texts=texts)
    if well_formed and not legacy and any(map(_is_sparse, entries)):
        entries = _with_custom_tags(entries, xmltext.parse(xml) if tree is None else tree, atom)
    return ParsedFeed(head, entries)


def read_with_feedparser(
    xml: bytes, base_url: str, *, atom: bool, texts: bool = False
) -> list[Entry]:
    """Read any feed, however broken. `texts` also fills in `Entry.text`."""
    # feedparser resolves ids against xml:base as well as links, but an id must stay as written.
    # So parse with that attribute renamed, and then once more with it if any link needs it.
    baseless, bases = _BASE_ATTRIBUTE.subn(rb"\1no-base", xml) if b"base" in xml else (xml, 0)
    entries = _feedparser_entries(baseless, "", atom, texts)
    if not bases or not any(map(has_relative_link, entries)):
        return entries
    pairs = zip(entries, _feedparser_entries(xml, base_url, atom, texts=False), strict=False)
    return [
        entry._replace(link=resolved.link) if has_relative_link(entry) else entry
        for entry, resolved in pairs
    ]


def count_entries(xml: bytes) -> int:
    """An upper bound that needs no parsing."""
    return len(_ENTRY.findall(xml))


def _feedparser_entries(xml: bytes, base_url: str, atom: bool, texts: bool) -> list[Entry]:
    import feedparser

    try:
        parsed = feedparser.parse(
            io.BytesIO(b'<?xml version="1.0" encoding="utf-8"?>\n' + xml),
            response_headers={"content-type": "application/xml", "content-location": base_url},
            sanitize_html=False,
            resolve_relative_uris=False,
        )
    except Exception as error:  # odd markup can make feedparser raise almost anything
        raise DetectionError(f"the feed is too broken to read ({type(error).__name__})") from error
    return [_feedparser_entry(dict(entry), atom, texts) for entry in parsed.entries]


def _feedparser_entry(entry: dict[str, Any], atom: bool, texts: bool) -> Entry:
    entry_id = _text(entry, "id")
    links = [
        (_text(link, "rel"), _text(link, "type"), _text(link, "href"))
        for link in entry.get("links", ())
    ]
    is_html = _text(entry.get("title_detail"), "type") in fields.HTML_TYPES if atom else None
    contents = (_text(content, "value") for content in entry.get("content", ()))
    return Entry(
        entry_id,
        fields.best_link(links, entry_id if entry.get("guidislink") else ""),
        plain_title(_text(entry, "title"), is_html),
        _text(entry, "published") or _text(entry, "updated") or _text(entry, "created"),
        _text(entry, "summary"),
        fields.whole_text([_text(entry, "summary"), *contents]) if texts else "",
    )


def _text(mapping: object, key: str) -> str:
    """Empty unless it is a string: for an unknown element, feedparser may give its attributes."""
    value = dict.get(mapping, key) if isinstance(mapping, dict) else None
    return value.strip() if isinstance(value, str) else ""


def _without_cdata_markers(match: re.Match[bytes]) -> bytes:
    text, closed = _CDATA_END.subn(b"", match[2].rstrip())
    return match[1] + text if closed else match[0]


def _without_attributes(match: re.Match[bytes]) -> bytes:
    return match[0] if _NEEDED_ATTRIBUTE.search(match[1]) else b"<link>"


def _before_entries(xml: bytes) -> bytes:
    first = _ENTRY.search(xml)
    return xml[: min(first.start() if first else len(xml), 2**16)]


def _head(root: _Element | None, atom: bool) -> Head:
    if root is None:
        return Head()
    channel = next(root.iterchildren("{*}channel"), root)
    texts: dict[str, str] = {}
    links: dict[str, list[str]] = {}
    is_html = None
    for element in channel.iterchildren(*_HEAD_TAGS):
        name = str(element.tag).rpartition("}")[2]
        if name == "link":
            for relation in element.get("rel", "").lower().split():
                links.setdefault(relation, []).append(element.get("href", ""))
        elif name not in texts:
            texts[name] = "".join(map(str, element.itertext())).strip()
            if name == "title" and atom:
                is_html = "html" in element.get("type", "")
    return Head(
        plain_title(texts.get("title", ""), is_html),
        texts.get("ttl", ""),
        tuple(links.get("hub", ())),
        links.get("self", [""])[0],
        links.get("next", [""])[0],
        texts.get("new-feed-url") or texts.get("newLocation") or texts.get("redirect", ""),
    )


def _is_sparse(entry: Entry) -> bool:
    """Whether the standard tags may say too little to tell this entry from others."""
    return not entry.id and not (entry.date and entry.detail)


def _with_custom_tags(entries: list[Entry], root: _Element | None, atom: bool) -> list[Entry]:
    """Complete the sparse entries from tags that the publisher has made up."""
    elements = [] if root is None else lxml_reader.entry_elements(root, atom=atom)
    if len(elements) != len(entries):
        return entries
    completed = list(entries)
    for index, (entry, element) in enumerate(zip(entries, elements, strict=True)):
        tags_read = sum(map(bool, (entry.link, entry.title, entry.date, entry.detail)))
        if len(element) > tags_read and _is_sparse(entry):
            completed[index] = _with_custom_fields(entry, element)
    return completed


def _with_custom_fields(entry: Entry, element: _Element) -> Entry:
    dates: dict[bool, str] = {}  # the first date of an edit (True), and of any other kind
    details = []
    for child in element:
        name = _custom_name(str(child.tag))
        if not name or not (text := (child.text or "").strip()):
            continue
        if _CUSTOM_DATE.fullmatch(name):
            dates.setdefault(name.startswith(("update", "modified")), text)
        elif name.endswith("id") or not text.isdecimal():  # a bare number may be a counter
            details.append(text)
    if not details and (entry.date or not dates):
        return entry
    date, detail = entry.date or dates.get(False) or dates.get(True, ""), "\n".join(details)
    return entry._replace(date=date, detail=entry.detail or detail, text=entry.text or detail)


@lru_cache(maxsize=256)
def _custom_name(tag: str) -> str:
    """The tag's name. Empty for a standard tag, which is either read already or of no use."""
    name = tag.rpartition("}")[2].lower()
    return "" if name in _STANDARD_TAGS else name

"""Read an RSS, Atom or RDF document: repair publishers' mistakes, and choose the reader."""

import re
from functools import lru_cache

from lxml.etree import _Element

from monitor.detection.context import ParseContext
from monitor.detection.feeds import feedparser_reader, lxml_reader
from monitor.detection.feeds.fields import Head, ParsedFeed, plain_title
from monitor.detection.formats import xmltext
from monitor.detection.limits import check_entries
from monitor.detection.lists.identity.entries import Entry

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
_HEAD_TAGS = ("{*}title", "{*}ttl", "{*}link", "{*}new-feed-url", "{*}newLocation", "{*}redirect")
_CUSTOM_DATE = re.compile(
    r"(?:created?|publish(?:ed)?|pub|post(?:ed)?|issued?|updated?|modified)?_?"
    r"(?:at|on|date|time|datetime|timestamp)?"
)
_STANDARD_TAGS = frozenset(
    re.findall(
        r"\w+",
        "title link description summary content encoded category author creator comments source",
    )
)


def read(
    context: ParseContext, text: bytes, root: xmltext.Root, *, released: bool = False
) -> ParsedFeed:
    """`released` gives the entries as the first release read them, which repaired less."""
    context.require_worker(b"<!ENTITY" in text[: root.start])
    xml, atom = xmltext.extract(text, root), root.name == "feed"
    # A tag takes at least four bytes, so those of a short feed need not be counted.
    context.require_worker(len(xml) > 4 * _QUICK_TAGS and xml.count(b"<") > _QUICK_TAGS)
    count = count_entries(xml)
    check_entries(count, context.limits)
    context.require_worker(count > QUICK_ENTRIES)
    if not released and b"[" in xml and b"&lt;![CDATA[" in xml:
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
        xml = xml if released else _LINK_WITH_TEXT.sub(_without_attributes, xml)
        entries = feedparser_reader.read(xml, context.document.base_url, atom=atom, texts=texts)
    if well_formed and not released and any(map(_is_sparse, entries)):
        entries = _with_custom_tags(entries, xmltext.parse(xml) if tree is None else tree, atom)
    return ParsedFeed(head, entries)


def count_entries(xml: bytes) -> int:
    """An upper bound that needs no parsing."""
    return len(_ENTRY.findall(xml))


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
    for index, element in enumerate(elements):
        entry = entries[index]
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

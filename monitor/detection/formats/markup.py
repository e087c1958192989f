"""Parse HTML, and take the text that a reader would see."""

import re
from collections.abc import Collection

from lxml import etree
from lxml.etree import _Element

from monitor.detection import limits
from monitor.detection.formats import xmltext
from monitor.detection.formats.addresses import absolute, fetchable

_UNSEEN = frozenset(
    {"head", "title", "script", "style", "noscript", "template", "iframe", "noframes"}
)
_BLOCKS = frozenset(
    re.findall(
        r"\w+",
        "address article aside blockquote br caption dd details div dl dt fieldset figcaption"
        " figure footer form h1 h2 h3 h4 h5 h6 header hr legend li main nav ol option p pre"
        " section summary table tr ul",
    )
)
_CELLS = frozenset({"td", "th"})
_HIDDEN = re.compile(r"display\s*:\s*none|visibility\s*:\s*hidden", re.I)
_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff]")
_EARLY_END = re.compile(rb"</(?:body|html)\s*>", re.I)
_CDATA = re.compile(rb"<!\[CDATA\[(.*?)(?:\]\]>|\Z)", re.S)
_DOCTYPE = re.compile(rb"<!DOCTYPE[^\[>]*+(?:\[.*?(?:\]\s*+>|\Z)|>|\Z)", re.S)
_FEED_TYPES = frozenset(
    {"application/rss+xml", "application/atom+xml", "application/rdf+xml", "application/feed+json"}
)
_PERHAPS_FEED_TYPES = frozenset({"application/json", "application/xml", "text/xml"})
_MOST_FEEDS = 20


def parse(text: bytes) -> _Element:
    limits.check_tags(text)
    parser = etree.HTMLParser(
        encoding="utf-8", remove_comments=True, remove_pis=True, huge_tree=True, no_network=True
    )
    # Browsers show what follows </html>, and libxml2 would drop it.
    text = _EARLY_END.sub(b"", text.replace(b"\0", b""))
    try:
        tree: _Element | None = etree.fromstring(text, parser)
    except etree.XMLSyntaxError:
        tree = None
    if any("Excessive depth" in error.message for error in parser.error_log):
        raise limits.too_deep(limits.MARKUP_DEPTH)
    return etree.Element("html") if tree is None else tree


def parse_xml(text: bytes) -> _Element | None:
    """A tree whose names have no namespace, so that a plain XPath finds them. None if malformed."""
    limits.check_tags(text)
    tree = xmltext.parse(_DOCTYPE.sub(b"", text.lstrip(), count=1))
    for element in () if tree is None else tree.iter(etree.Element):
        element.tag = str(element.tag).rpartition("}")[2]
    return tree


def without_cdata(text: bytes) -> bytes:
    """Escape each CDATA section, which an HTML parser would drop as a comment."""
    return _CDATA.sub(lambda match: match[1].replace(b"&", b"&amp;").replace(b"<", b"&lt;"), text)


def parts(root: _Element, ignored: Collection[object]) -> list[_Element]:
    """The element and all that is in it, less the ignored ones and what is in those."""
    found = []
    walk = etree.iterwalk(root, events=("start",))
    for _, element in walk:
        if element in ignored:
            walk.skip_subtree()
        else:
            found.append(element)
    return found


def visible_text(root: _Element, ignored: Collection[object] = ()) -> str:
    """A line for each block. `root` itself is shown even if it is hidden: someone chose it."""
    pieces: list[str] = []
    preformatted = 0
    walk = etree.iterwalk(root, events=("start", "end"))
    for event, element in walk:
        tag = element.tag
        preformatted += (tag == "pre") * (1 if event == "start" else -1)
        if tag in _BLOCKS or tag in _CELLS:
            pieces.append("\n" if tag in _BLOCKS else " ")
        if event == "end":
            text = None if element is root else element.tail
        elif element in ignored or (element is not root and _is_hidden(element)):
            walk.skip_subtree()
            continue
        else:
            text = element.text
        if text:
            pieces.append(text if preformatted else text.replace("\n", " "))
    return tidy("".join(pieces))


def _is_hidden(element: _Element) -> bool:
    if element.tag in _UNSEEN or element.get("hidden") is not None:
        return True
    style = element.get("style")
    return bool(style and _HIDDEN.search(style))


def tidy(text: str) -> str:
    """Fold white space, and drop empty lines."""
    lines = (text if text.isascii() else _INVISIBLE.sub("", text)).split("\n")
    return "\n".join([" ".join(words) for line in lines if (words := line.split())])


def title(tree: _Element) -> str:
    return " ".join((tree.findtext("head/title") or tree.findtext("body/title") or "").split())


def base_address(tree: _Element, url: str) -> str:
    base = tree.find(".//base[@href]")
    return (base is not None and absolute(base.get("href", ""), url)) or url


def advertised_feeds(tree: _Element, url: str) -> tuple[str, ...]:
    """In the page's order, but feeds of comments last."""
    base, found = base_address(tree, url), {}
    for link in tree.iter("link"):
        relations = link.get("rel", "").lower().split()
        media_type = link.get("type", "").partition(";")[0].strip().lower()
        words = f"{link.get('href')} {link.get('title')}".lower()
        is_feed = media_type in _FEED_TYPES or (
            media_type in _PERHAPS_FEED_TYPES and re.search(r"\b(?:feed|rss|atom)\b", words)
        )
        offered = "feed" in relations or ("alternate" in relations and is_feed)
        if offered and (address := fetchable(link.get("href", ""), base)):
            found[address] = "comment" in words
    return tuple(sorted(found, key=found.__getitem__)[:_MOST_FEEDS])

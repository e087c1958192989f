"""Parse HTML, and read its visible text, its title, its feeds and its own redirects."""

import re
from collections.abc import Collection

from lxml import etree
from lxml.etree import _Element

from monitor.detection import limits
from monitor.detection.formats import xmltext
from monitor.detection.formats.urls import absolute, fetchable

_HIDDEN_TAGS = frozenset(
    {"head", "title", "script", "style", "noscript", "template", "iframe", "noframes"}
)
_BLOCK_NAMES = (
    "address article aside blockquote br caption dd details div dl dt fieldset figcaption figure"
    " footer form h1 h2 h3 h4 h5 h6 header hr legend li main nav ol option p pre section summary"
    " table tr ul"
)
# What each tag puts around its text.
_GAPS: dict[object, str] = {**dict.fromkeys(_BLOCK_NAMES.split(), "\n"), "td": " ", "th": " "}
_HIDDEN_STYLE = re.compile(r"display\s*:\s*none|visibility\s*:\s*hidden", re.I)
_ZERO_WIDTH = re.compile("[\u00ad\u200b\u2060\ufeff]")
_END_OF_PAGE = re.compile(rb"</(?:body|html)\s*>", re.I)
_CDATA = re.compile(rb"<!\[CDATA\[(.*?)(?:\]\]>|\Z)", re.S)
_DOCTYPE = re.compile(rb"<!DOCTYPE[^\[>]*+(?:\[.*?(?:\]\s*+>|\Z)|>|\Z)", re.S)
_FEED_TYPE = re.compile(r"application/(?:(?:rss|atom|rdf)\+xml|feed\+json)")
_GENERIC_TYPES = frozenset({"application/json", "application/xml", "text/xml"})
_MOST_FEEDS = 20
_REFRESH = re.compile(r"""\s*+(\d{0,9})[\d.]*+[\s;,]*+(?:url\s*+=\s*+)?["']?([^"']*)""", re.I)
_SETS_LOCATION = re.compile(
    r"""\blocation(?:(?:\.href)?\s*+=(?!=)|\.(?:replace|assign|reload)\()\s*+(?:["']([^"']*))?"""
)
_LONGEST_REDIRECT_SCRIPT = 500  # characters. An application may set the location for any reason


def parse(text: bytes) -> _Element:
    limits.check_tags(text)
    parser = etree.HTMLParser(
        encoding="utf-8", remove_comments=True, remove_pis=True, huge_tree=True, no_network=True
    )
    # Browsers show what follows </html>, and libxml2 would drop it.
    text = _END_OF_PAGE.sub(b"", text.replace(b"\0", b""))
    try:
        tree: _Element | None = etree.fromstring(text, parser)
    except etree.XMLSyntaxError:
        tree = None
    if any("Excessive depth" in error.message for error in parser.error_log):
        raise limits.too_deep(limits.MARKUP_DEPTH)
    return etree.Element("html") if tree is None else tree


def parse_xml(text: bytes) -> _Element | None:
    """Parse an XML page, or return None. Namespaces are dropped, so that a plain XPath works."""
    limits.check_tags(text)
    tree = xmltext.parse(_DOCTYPE.sub(b"", text.lstrip(), count=1))
    for element in () if tree is None else tree.iter(etree.Element):
        element.tag = str(element.tag).rpartition("}")[2]
    return tree


def without_cdata(text: bytes) -> bytes:
    """Escape each CDATA section, which an HTML parser would drop as a comment."""
    return _CDATA.sub(lambda match: match[1].replace(b"&", b"&amp;").replace(b"<", b"&lt;"), text)


def descendants(root: _Element, ignored: Collection[object]) -> list[_Element]:
    """`root` and the elements in it, without the ignored ones and their contents."""
    found = []
    walk = etree.iterwalk(root, events=("start",))
    for _, element in walk:
        if element in ignored:
            walk.skip_subtree()
        else:
            found.append(element)
    return found


def visible_text(root: _Element, ignored: Collection[object] = ()) -> str:
    """The text, with a line for each block. `root` counts even if hidden, as it was selected."""
    pieces: list[str] = []
    preformatted = 0
    walk = etree.iterwalk(root, events=("start", "end"))
    for event, element in walk:
        tag = element.tag
        preformatted += (tag == "pre") * (1 if event == "start" else -1)
        if tag in _GAPS:
            pieces.append(_GAPS[tag])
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


def tidy(text: str) -> str:
    """Fold white space, and drop empty lines."""
    lines = (text if text.isascii() else _ZERO_WIDTH.sub("", text)).split("\n")
    return "\n".join([" ".join(words) for line in lines if (words := line.split())])


def title(tree: _Element) -> str:
    return " ".join((tree.findtext("head/title") or tree.findtext("body/title") or "").split())


def base_address(tree: _Element, url: str) -> str:
    base = tree.find(".//base[@href]")
    return (base is not None and absolute(base.get("href", ""), url)) or url


def advertised_feeds(tree: _Element, url: str) -> tuple[str, ...]:
    """The feeds that the page links to, in its order, but with feeds of comments last."""
    base = base_address(tree, url)
    is_comments: dict[str, bool] = {}
    for link in tree.iter("link"):
        relations = link.get("rel", "").lower().split()
        media_type = link.get("type", "").partition(";")[0].strip().lower()
        words = f"{link.get('href')} {link.get('title')}".lower()
        is_feed = _FEED_TYPE.fullmatch(media_type) or (
            media_type in _GENERIC_TYPES and re.search(r"\b(?:feed|rss|atom)\b", words)
        )
        offered = "feed" in relations or ("alternate" in relations and is_feed)
        if offered and (address := fetchable(link.get("href", ""), base)):
            is_comments[address] = "comment" in words
    return tuple(sorted(is_comments, key=is_comments.__getitem__)[:_MOST_FEEDS])


def meta_refresh(tree: _Element, url: str) -> tuple[int, str] | None:
    """The delay in seconds and the destination of a <meta> refresh, which may be `url` itself."""
    for meta in tree.iter("meta"):
        is_refresh = meta.get("http-equiv", "").strip().lower() == "refresh"
        if is_refresh and next(meta.iterancestors("noscript"), None) is None:
            match = _REFRESH.match(meta.get("content", ""))
            if match and any(match.groups()):
                return int(match[1] or 0), absolute(match[2], url) or url
    return None


def script_redirect(tree: _Element) -> str | None:
    """The address that a short script sends the browser to. Empty if it is not written out."""
    for script in tree.iter("script"):
        code = script.text or ""
        if len(code) < _LONGEST_REDIRECT_SCRIPT and (match := _SETS_LOCATION.search(code)):
            return match[1] or ""
    return None


def _is_hidden(element: _Element) -> bool:
    if element.tag in _HIDDEN_TAGS or element.get("hidden") is not None:
        return True
    style = element.get("style")
    return bool(style and _HIDDEN_STYLE.search(style))

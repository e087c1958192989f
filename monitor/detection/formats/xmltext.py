"""Find the XML document in a body, and parse it safely.

`extract` drops all that stands before the root element, and expands entities itself, within
limits. So no parser sees a DTD, and none can expand an entity or fetch one.
"""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from html.entities import html5
from typing import Any, NamedTuple, TypeVar

from lxml import etree

from monitor.detection import limits
from monitor.detection.types import DetectionError, LimitExceeded

T = TypeVar("T")

_SAFE_OPTIONS: dict[str, Any] = {
    "encoding": "utf-8",
    "resolve_entities": False,
    "no_network": True,
    "huge_tree": True,
    "remove_comments": True,
    "remove_pis": True,
}
_LONGEST_PROLOG = 2**16
# Comments and entity declarations match too, so that a tag inside one is skipped.
_FIRST_TAG = re.compile(
    rb"<!--.*?(?:-->|\Z)|<!ENTITY(?:\"[^\"]*\"|'[^']*'|[^<>\"'])*+|<([\w:.-]+)", re.S
)
_ROOT = re.compile(rb"<((?:[\w.-]{1,20}:)?(?:rss|feed|rdf|urlset|sitemapindex))(?=[\s/>])", re.I)
_EMPTY_ROOT = re.compile(rb"<[^<>]*/>")
_OUTER_END_TAG = re.compile(rb"\A\s*</|</(?:html|body)", re.I)
_PAGE_END = re.compile(rb"\s*</body>")
_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\n\r"))
_ENTITY_DECLARATION = re.compile(
    rb"<!ENTITY\s+([\w.-]+)\s+(?:\"([^\"]*)\"|'([^']*)'|SYSTEM|PUBLIC)"
)
# The patterns that start with this match a CDATA section whole, so that it can be left unchanged.
_CDATA = rb"<!\[CDATA\[.*?(?:\]\]>|\Z)|"
_NAMED_ENTITY = re.compile(_CDATA + rb"&([\w.-]+);", re.S)
_BAD_AMPERSAND = re.compile(
    _CDATA + rb"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)(\w+;)?", re.S
)
_NUMERIC_REFERENCES = re.compile(_CDATA + rb"(?:&#(?:\d+|[xX][\da-fA-F]+);)++", re.S)
_TOO_MANY_ATTRIBUTES = etree.XPath(f"boolean(descendant-or-self::*/@*[{limits.ATTRIBUTES + 1}])")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class Root(NamedTuple):
    name: str  # in lower case, with no prefix
    tag: bytes  # as written
    start: int


def find_root(text: bytes) -> Root | None:
    """The root of a feed or a sitemap, even after junk such as a PHP warning."""
    first = next((m for m in _FIRST_TAG.finditer(text, 0, _LONGEST_PROLOG) if m[1]), None)
    if first and first[1] == b"redirect" and b"<newLocation" in text[:_LONGEST_PROLOG]:
        return Root("redirect", first[1], first.start())  # RSS's notice that a feed has moved
    match = first and _ROOT.search(text, first.start(), _LONGEST_PROLOG)
    if not first or not match:
        return None
    if match.start() != first.start():
        _, closed, rest = text.rpartition(b"</" + match[1] + b">")
        fills_page = text[: match.start()].rstrip().endswith(b"<body>") and _PAGE_END.match(rest)
        if not closed or (_OUTER_END_TAG.search(rest) and not fills_page):
            return None  # it is only a part of some other document
    name = match[1].rpartition(b":")[2].lower().decode()
    if name == "rdf" and not re.search(rb"<(?:\w{1,20}:)?channel\b", text):
        return None
    return Root(name, match[1], match.start())


def extract(text: bytes, root: Root) -> bytes:
    """The root element alone, with the document's own entities filled in."""
    xml = _root_element(text, root).translate(None, _CONTROL_BYTES)
    if declared := _ENTITY_DECLARATION.findall(text, 0, root.start):
        values = {name: double or single for name, double, single in reversed(declared)}
        xml = _EntityExpander(values, limits.ENTITY_TEXT + len(xml)).expand(xml)
    limits.check_tags(xml)
    return xml


def repair(xml: bytes) -> bytes:
    """Fix the usual faults: bare ampersands, HTML's entities, and forbidden characters."""
    xml = _NUMERIC_REFERENCES.sub(_legal_references, _BAD_AMPERSAND.sub(_legal_ampersand, xml))
    return xml.replace("\ufffe".encode(), b"").replace("\uffff".encode(), b"")


def parse(xml: bytes) -> etree._Element | None:
    """The tree, or None when the text is not well-formed."""
    try:
        tree: etree._Element = etree.fromstring(xml, etree.XMLParser(**_SAFE_OPTIONS))
    except etree.XMLSyntaxError as error:
        _check_depth(str(error))
        return None
    if _TOO_MANY_ATTRIBUTES(tree):
        raise LimitExceeded(f"an element is past the limit of {limits.ATTRIBUTES} attributes")
    return tree


def parse_damaged(xml: bytes) -> etree._Element | None:
    """As much of the tree as can be made out."""
    tree: etree._Element | None = None
    with suppress(etree.XMLSyntaxError):
        tree = etree.fromstring(xml, etree.XMLParser(recover=True, **_SAFE_OPTIONS))
    return tree


def collect(
    xml: bytes, name: str, read: Callable[[etree._Element], T], *, recover: bool = False
) -> list[T] | None:
    """Call `read` on each element of this name, or return None if the XML is not well-formed.

    It streams, since a whole tree takes ten times the memory of its text.
    """
    found = []
    walk = etree.iterparse(io.BytesIO(xml), tag="{*}" + name, recover=recover, **_SAFE_OPTIONS)
    try:
        for _, element in walk:
            found.append(read(element))
            element.clear()
    except etree.XMLSyntaxError as error:
        _check_depth(str(error))
        return None
    _check_depth(str(walk.error_log))
    return found


def _root_element(text: bytes, root: Root) -> bytes:
    if empty := _EMPTY_ROOT.match(text, root.start):
        return empty[0]
    end = text.rfind(b"</" + root.tag, root.start)
    if end < 0 and root.name == "rss" and (end := text.rfind(b"</channel>")) >= 0:
        end += len(b"</channel>")  # only </rss> is missing, so no entry is lost
    cdata = text.rfind(b"<![CDATA[", 0, end)
    is_in_cdata = cdata >= 0 and text.find(b"]]>", cdata, end) < 0
    if end < 0 or is_in_cdata:
        raise DetectionError(f"the document is cut off: <{root.tag.decode()}> is never closed")
    return b"%b</%b>" % (text[root.start : end], root.tag)


class _EntityExpander:
    """Expands the declared entities, up to `allowance` bytes. External ones become empty."""

    def __init__(self, values: dict[bytes, bytes], allowance: int) -> None:
        self.values = values
        self.allowance = allowance
        self.expanded = {name: b"&%b;" % name for name in (b"amp", b"lt", b"gt", b"quot", b"apos")}

    def expand(self, text: bytes, depth: int = 0) -> bytes:
        if depth > limits.ENTITY_DEPTH:
            raise LimitExceeded(f"XML entities nest past the limit of {limits.ENTITY_DEPTH} levels")
        return _NAMED_ENTITY.sub(lambda match: self._value(match, depth), text)

    def _value(self, match: re.Match[bytes], depth: int) -> bytes:
        name = match[1]
        if name not in self.values:
            return match[0]
        if name not in self.expanded:
            self.expanded[name] = self.expand(self.values[name], depth + 1)
        self.allowance -= len(self.expanded[name])
        if self.allowance < 0:
            raise LimitExceeded(f"XML entities expand past the limit of {limits.ENTITY_TEXT} bytes")
        return self.expanded[name]


def _legal_ampersand(match: re.Match[bytes]) -> bytes:
    if match[0].startswith(b"<"):
        return match[0]
    name = match[1] or b""
    text = html5.get(name.decode())
    return _references(text) if text else b"&amp;" + name


def _legal_references(match: re.Match[bytes]) -> bytes:
    """Rewrite adjacent references together, since two of them may be one surrogate pair."""
    if match[0].startswith(b"<"):
        return match[0]
    numbers = match[0].lower().replace(b"&#", b"").split(b";")[:-1]
    codes = [int(n[1:], 16) if n[:1] == b"x" else int(n) for n in numbers if len(n) < 16]
    text = "".join(chr(code) for code in codes if code <= 0x10FFFF)
    text = text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "ignore")
    return _references(_NOT_XML.sub("", text))


def _references(text: str) -> bytes:
    return b"".join(b"&#%d;" % ord(character) for character in text)


def _check_depth(message: str) -> None:
    if "Excessive depth" in message:
        raise limits.too_deep(limits.MARKUP_DEPTH)

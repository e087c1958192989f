"""Select parts of a page, by CSS or XPath, and take their text."""

import math
import re
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from lxml import etree
from lxml.etree import _Element

from monitor.detection.formats import htmltext
from monitor.detection.types import DetectionError

XPATH = "xpath:"

# The attributes that are watched in place of the text of an element that has none.
_CONTENT_ATTRIBUTES = {
    "img": ("alt", "src", "srcset", "data-src", "data-srcset", "data-lazy-src", "data-original"),
    "meta": ("content",),
    "time": ("datetime",),
    **dict.fromkeys(("input", "data", "meter", "progress"), ("value",)),
    **dict.fromkeys(("a", "link", "area"), ("href",)),
    **dict.fromkeys(("iframe", "frame", "audio", "embed", "script"), ("src",)),
    "video": ("src", "poster"),
    "source": ("src", "srcset"),
    "object": ("data",),
}
# lxml would refuse these only once a page made it call one. String literals match too, so that a
# name inside one is skipped.
_XPATH_2_FUNCTIONS = re.compile(
    r"""'[^']*'|"[^"]*"|(?<![\w-])(ends-with|matches|(?:lower|upper)-case|replace|tokenize"""
    r"|string-join|exists|distinct-values)\s*\("
)


class Value(NamedTuple):
    """A result of an XPath that is not an element: an attribute, a text node or a number."""

    text: str
    element: _Element | None = None  # the one that it belongs to
    attribute: str | None = None
    is_tail: bool = False  # the text that follows `element`


Match = _Element | Value


@lru_cache(maxsize=256)
def compiled(selector: str) -> etree.XPath:
    from cssselect import HTMLTranslator, SelectorError

    is_xpath, path = selector.startswith(XPATH), selector.removeprefix(XPATH)
    try:
        if not is_xpath:
            path = HTMLTranslator().css_to_xpath(selector)
        elif function := next(filter(None, _XPATH_2_FUNCTIONS.findall(path)), None):
            raise ValueError(f"it has no function {function}()")
        xpath = etree.XPath(path, regexp=False)
        xpath(etree.Element("html"))  # run it once, since an unknown prefix fails only then
    except (SelectorError, etree.XPathError, ValueError, RecursionError) as error:
        what = "XPath 1.0" if is_xpath else "a valid CSS selector"
        hint = f"; an XPath starts with `{XPATH}`" if selector.startswith(("/", "(/")) else ""
        raise DetectionError(f"{selector!r} is not {what}: {error}{hint}") from None
    return xpath


def select(selector: str, within: _Element) -> list[Match]:
    try:
        found = compiled(selector)(within)
    except etree.XPathError as error:
        raise DetectionError(f"{selector!r} cannot be evaluated: {error}") from None
    if isinstance(found, list):
        return [node if isinstance(node, _Element) else _value(node) for node in found]
    if isinstance(found, float):
        return [] if math.isnan(found) else [Value(f"{found:.15g}")]
    return [Value(str(found).lower() if isinstance(found, bool) else str(found))]


def select_within(selector: str, parts: list[Match], tree: _Element) -> list[Match]:
    """The matches inside these parts of the tree."""
    elements = [part for part in parts if isinstance(part, _Element)]
    if not selector.removeprefix(XPATH).lstrip("( ").startswith("/"):
        return [match for element in elements for match in select(selector, element)]
    # An absolute XPath searches the whole page, wherever it starts.
    inside = set(elements)
    return [match for match in select(selector, tree) if is_inside(match, inside)]


def is_inside(match: Match, elements: Collection[Match]) -> bool:
    element = match.element if isinstance(match, Value) else match
    if element is not None and isinstance(match, Value) and match.is_tail:
        element = element.getparent()
    if element is None or not elements:
        return False
    return element in elements or any(above in elements for above in element.iterancestors())


def outermost(matches: list[Match]) -> list[Match]:
    """Drop the elements that are inside another match, whose text would be read twice."""
    chosen = set(matches)
    return [m for m in matches if isinstance(m, Value) or chosen.isdisjoint(m.iterancestors())]


def leave_out(selectors: Iterable[str], tree: _Element) -> set[Match]:
    """The matches to ignore. Those that are attributes or text are also erased from the tree."""
    ignored = {match for selector in selectors for match in select(selector, tree)}
    for match in ignored:
        if isinstance(match, Value) and match.element is not None:
            if match.attribute:
                match.element.attrib.pop(match.attribute, None)
            else:
                setattr(match.element, "tail" if match.is_tail else "text", None)
    return ignored


def text_of(match: Match, ignored: Collection[Match]) -> str:
    if not isinstance(match, Value):
        return htmltext.visible_text(match, ignored)
    return "" if match in ignored or is_inside(match, ignored) else htmltext.tidy(match.text)


def alt_text(match: Match, ignored: Collection[Match]) -> str:
    parts = () if isinstance(match, Value) else htmltext.descendants(match, ignored)
    return htmltext.tidy("\n".join(part.get("alt", "") for part in parts))


def attribute_text(match: Match, ignored: Collection[Match]) -> str:
    """What to watch in an element with no text, such as an image's address or a field's value."""
    if isinstance(match, Value):
        return ""
    lines = []
    for element in htmltext.descendants(match, ignored):
        # Inside a container, pictures count, but hidden fields and scripts do not.
        if element is match or element.tag not in ("input", "script", "link"):
            names = _CONTENT_ATTRIBUTES.get(str(element.tag), ("content",))
            flags = [flag for flag in ("checked", "disabled") if flag in element.attrib]
            lines.append(" ".join([*(element.get(name, "") for name in names), *flags]))
    return htmltext.tidy("\n".join(lines))


def _value(node: Any) -> Value:
    if not hasattr(node, "getparent"):  # a namespace
        return Value(str(node))
    return Value(str(node), node.getparent(), node.attrname, node.is_tail)

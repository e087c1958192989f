"""Get the text of a page that is watched: what `select` chooses, without what is ignored."""

from collections.abc import Callable

from lxml.etree import _Element

from monitor.detection.blocked.detect import find as find_block_page
from monitor.detection.blocked.detect import wrong_document
from monitor.detection.changes import thresholds
from monitor.detection.context import ParseContext
from monitor.detection.formats import htmltext, patterns, selection
from monitor.detection.formats.selection import Match
from monitor.detection.memory import digest
from monitor.detection.types import DetectionError


def watched_text(context: ParseContext, *, had_text: bool) -> tuple[str, bool]:
    """The text, and whether it is made of attributes because the selection has no text.

    Attributes, such as a picture's address, are not used if the selection `had_text` before.
    Then it has probably become a spinner or an empty link, and only `alt` texts count.
    """
    if not is_markup(context):
        return clean(context, htmltext.tidy(context.text.decode())), False
    reading = context.reading
    if not reading.select and not reading.ignore:
        return clean(context, context.visible_text), False
    tree = tree_for_selectors(context)
    parts = selected_parts(context, tree)
    ignored = ignored_parts(context, tree)
    if thresholds.are_set(reading):
        for superscript in tree.iter("sup"):  # "19<sup>99</sup>" must not read as 1999
            superscript.text = f" {superscript.text or ''}"

    def joined(read: Callable[[Match, set[Match]], str]) -> str:
        return "\n".join(filter(None, [read(part, ignored) for part in parts]))

    if (text := joined(selection.text_of)) or not reading.select:
        return clean(context, text), False
    if had_text:
        return clean(context, joined(selection.alt_text)), False
    return clean(context, joined(selection.attribute_text)), True


def is_markup(context: ParseContext) -> bool:
    """Whether to parse the body. XML is watched as plain text, unless a selector applies to it."""
    reading = context.reading
    return bool(
        context.is_html
        or reading.select
        or (reading.ignore and context.text.lstrip().startswith(b"<"))
    )


def tree_for_selectors(context: ParseContext) -> _Element:
    """XML is read by the HTML parser too, unless XPath needs its real names and structure."""
    reading = context.reading
    selectors = (reading.select or "", reading.items or "", *reading.ignore)
    if context.is_html:
        return context.html
    if any(selector.startswith(selection.XPATH) for selector in selectors):
        tree = htmltext.parse_xml(context.text)
        if tree is not None:
            return tree
    if b"<![CDATA[" in context.text:  # the HTML parser would drop that text
        return htmltext.parse(htmltext.without_cdata(context.text))
    return context.html


def selected_parts(context: ParseContext, tree: _Element) -> list[Match]:
    selector = context.reading.select
    if not selector:
        return [tree]
    parts = selection.outermost(selection.select(selector, tree))
    if not parts:
        check_no_match("select", selector, context)
    return parts


def check_no_match(key: str, selector: str, context: ParseContext) -> None:
    """Raise the error for a selector that matches nothing, unless `allow_empty` permits that."""
    if context.is_blank or find_block_page(context):
        raise wrong_document("the page", context)
    if not context.reading.allow_empty:
        scripted = context.html.find(".//script") is not None
        raise DetectionError(
            f"the selector {selector!r} ({key}) matches nothing"
            + ("; if a script adds it, set `render: true`" if scripted else "")
            + "; if that is a state to report, set `allow_empty: true`"
        )


def ignored_parts(context: ParseContext, tree: _Element) -> set[Match]:
    selectors = (each for each in context.reading.ignore if not each.startswith("$"))
    return selection.leave_out(selectors, tree)


def clean(context: ParseContext, text: str) -> str:
    """The text with secrets masked, and without the words that the target ignores."""
    text = context.mask(without_patterns(context, text))
    if context.reading.ignore_relative_times:
        text = htmltext.tidy(patterns.remove_relative_times(text))
    return text


def without_patterns(context: ParseContext, text: str) -> str:
    for pattern in context.reading.ignore_patterns:
        text = htmltext.tidy(patterns.remove(pattern, text, context.limits))
    return text


def state_digest(context: ParseContext, text: str) -> str:
    """A digest that ignores white space, and with `ignore_order` the order of the lines."""
    if context.reading.ignore_order:
        text = "".join(sorted("".join(line.split()) + "\0" for line in text.split("\n")))
    return digest("".join(text.split())).hex()

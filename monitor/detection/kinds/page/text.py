"""The text of a page that is watched: what `select` chooses, less what is ignored."""

from collections.abc import Callable

from lxml.etree import _Element

from monitor.detection import block_pages
from monitor.detection.changes import thresholds
from monitor.detection.changes.compare import Content
from monitor.detection.context import ParseContext
from monitor.detection.formats import markup, patterns, relative_times, selection
from monitor.detection.formats.selection import Match
from monitor.detection.memory import digest
from monitor.detection.types import DetectionError


def watched(context: ParseContext, *, had_text: bool) -> tuple[str, bool]:
    """The text, and whether it is made of attributes because the selection has no text.

    A selection that `had_text` and now has only a spinner or an empty link is empty.
    """
    if not is_markup(context):
        return clean(context, markup.tidy(context.text.decode())), False
    reading = context.reading
    if not reading.select and not reading.ignore:
        return clean(context, context.visible_text), False
    tree = selectable(context)
    parts = selected(context, tree)
    ignored = left_out(context, tree)
    if thresholds.are_set(reading):
        for raised in tree.iter("sup"):  # "19<sup>99</sup>" must not read as 1999
            raised.text = f" {raised.text or ''}"

    def joined(read: Callable[[Match, set[Match]], str]) -> str:
        return "\n".join(filter(None, [read(part, ignored) for part in parts]))

    if (text := joined(selection.text_of)) or not reading.select:
        return clean(context, text), False
    if had_text:
        return clean(context, joined(selection.alt_text)), False
    return clean(context, joined(selection.stands_for)), True


def is_markup(context: ParseContext) -> bool:
    reading = context.reading
    return bool(
        context.is_html
        or reading.select
        or (reading.ignore and context.text.lstrip().startswith(b"<"))
    )


def selectable(context: ParseContext) -> _Element:
    """The tree that selectors run on. XML needs its own parser for XPath, and to keep CDATA."""
    reading = context.reading
    selectors = (reading.select or "", reading.items or "", *reading.ignore)
    if context.is_html:
        return context.html
    if any(selector.startswith(selection.XPATH) for selector in selectors):
        tree = markup.parse_xml(context.text)
        if tree is not None:
            return tree
    if b"<![CDATA[" in context.text:
        return markup.parse(markup.without_cdata(context.text))
    return context.html


def selected(context: ParseContext, tree: _Element) -> list[Match]:
    selector = context.reading.select
    if not selector:
        return [tree]
    parts = selection.outermost(selection.select(selector, tree))
    if not parts:
        check_no_match("select", selector, context)
    return parts


def check_no_match(key: str, selector: str, context: ParseContext) -> None:
    if context.is_blank or block_pages.find(context):
        raise block_pages.instead_of("the page", context)
    if not context.reading.allow_empty:
        scripted = context.html.find(".//script") is not None
        raise DetectionError(
            f"the selector {selector!r} ({key}) matches nothing"
            + ("; if a script adds it, set `render: true`" if scripted else "")
            + "; if that is a state to report, set `allow_empty: true`"
        )


def left_out(context: ParseContext, tree: _Element) -> set[Match]:
    selectors = (each for each in context.reading.ignore if not each.startswith("$"))
    return selection.leave_out(selectors, tree)


def clean(context: ParseContext, text: str) -> str:
    """Without secrets, and without the words that the target ignores."""
    text = context.mask(without_patterns(context, text))
    if context.reading.ignore_relative_times:
        text = markup.tidy(relative_times.remove(text))
    return text


def without_patterns(context: ParseContext, text: str) -> str:
    for pattern in context.reading.ignore_patterns:
        text = markup.tidy(patterns.remove(pattern, text, context.limits))
    return text


def state_digest(context: ParseContext, text: str) -> str:
    """White space does not count."""
    if context.reading.ignore_order:
        text = "".join(sorted("".join(line.split()) + "\0" for line in text.split("\n")))
    return digest("".join(text.split())).hex()


def as_first_read(context: ParseContext) -> Content:
    """As the first release read it: with secrets, and with neither CDATA nor attributes."""
    context = context.as_first_decoded()
    if is_markup(context):
        ignored = left_out(context, context.html)
        parts = selected(context, context.html)
        text = "\n".join(selection.text_of(part, ignored) for part in parts)
    else:
        text = markup.tidy(context.text.decode())
    text = without_patterns(context, text)
    return Content(state_digest(context, text), text)

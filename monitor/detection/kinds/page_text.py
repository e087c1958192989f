"""Read what is watched of a page, without what is ignored: its text, or the matches of `items`."""

from collections.abc import Callable
from functools import partial

from lxml.etree import _Element

from monitor.detection.blocked.detect import check_unless, find_block_page, wrong_document
from monitor.detection.context import ParseContext
from monitor.detection.formats import htmltext, patterns, selection
from monitor.detection.formats.selection import Match, Value
from monitor.detection.formats.urls import absolute
from monitor.detection.limits import check_entries
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.memory import digest
from monitor.detection.state_changes import has_thresholds
from monitor.detection.types import DetectionError

_HEADINGS = ("h1", "h2", "h3", "h4", "h5", "h6")
_BLANK = Entry()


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
    tree = _tree_for_selectors(context)
    parts = selected_parts(context, tree)
    ignored = ignored_parts(context, tree)
    if has_thresholds(reading):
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


def _tree_for_selectors(context: ParseContext) -> _Element:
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
        _check_no_match("select", selector, context)
    return parts


def _check_no_match(key: str, selector: str, context: ParseContext) -> None:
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


# Each match of `items` is an entry, with a title, a link and a date


def entries(context: ParseContext, selector: str) -> list[Entry]:
    check_unless(context)
    if find_block_page(context):
        raise wrong_document("the page", context)
    tree = _tree_for_selectors(context)
    found = read_matches(context, selector, tree, partial(clean, context), use_attributes=True)
    if found and all(entry == _BLANK for entry in found) and not context.reading.allow_empty:
        raise DetectionError(
            f"the matches of {selector!r} (items) have no visible text and no link;"
            " if a script fills them in, set `render: true`"
        )
    if context.reading.ignore_relative_times:
        found = [entry._replace(date=patterns.remove_relative_times(entry.date)) for entry in found]
    if context.document.secrets:
        found = [entry._replace(link=context.mask(entry.link)) for entry in found]
    return found


def read_matches(
    context: ParseContext,
    selector: str,
    tree: _Element,
    clean: Callable[[str], str],
    *,
    use_attributes: bool = False,
) -> list[Entry]:
    """An entry for each match. With `select`, it is no error if the selected part has none.

    With `use_attributes`, matches are read by their attributes if none has any text or link.
    """
    if context.reading.select:
        matches = selection.select_within(selector, selected_parts(context, tree), tree)
    elif not (matches := selection.select(selector, tree)):
        _check_no_match("items", selector, context)
    check_entries(len(matches), context.limits)
    ignored = ignored_parts(context, tree)
    base = htmltext.base_address(tree, context.document.base_url)
    matches = [m for m in matches if m not in ignored and not selection.is_inside(m, ignored)]
    # A match inside another is an entry of its own, so it is left out of the outer one.
    left_out = ignored | set(matches)
    found = []
    for match in matches:
        left_out.discard(match)
        found.append(_entry(match, left_out, base, clean))
        left_out.add(match)
    if use_attributes and all(entry == _BLANK for entry in found):
        return [_entry_without_text(match, ignored, base, clean) for match in matches]
    if context.reading.updates:
        return [entry._replace(text=entry.detail) for entry in found]
    return found


def _entry(match: Match, left_out: set[Match], base: str, clean: Callable[[str], str]) -> Entry:
    if isinstance(match, Value):
        text = clean(htmltext.tidy(match.text))
        link = absolute(match.text, base) if match.attribute in ("href", "src") else None
        return Entry(link=link or "", title=text)
    parts = htmltext.descendants(match, left_out)
    heading = next((part for part in parts if part.tag in _HEADINGS), None)
    text = clean(htmltext.visible_text(match, left_out))
    title = (clean(htmltext.visible_text(heading, left_out)) if heading is not None else "") or text
    dates = (part.get("datetime") or part.text for part in parts if part.tag == "time")
    date = next(dates, None) or ""
    return Entry(link=_link(parts, heading, base), title=title, date=date, detail=text)


def _entry_without_text(
    match: Match, ignored: set[Match], base: str, clean: Callable[[str], str]
) -> Entry:
    """A picture gives its address and `alt` text, and any other match its attributes."""
    picture = None if isinstance(match, Value) else next(match.iter("img"), None)
    if picture is not None and (link := absolute(picture.get("src", ""), base)):
        return Entry(link=link, title=clean(picture.get("alt") or link))
    return Entry(title=clean(selection.attribute_text(match, ignored)))


def _link(parts: list[_Element], heading: _Element | None, base: str) -> str:
    """The heading's link, or else the link with the longest text, to avoid one such as `vote`."""
    links = {
        part: address
        for part in parts
        if part.tag == "a" and part.get("href") != "#"
        if (address := absolute(part.get("href", ""), base))
    }
    in_heading = [] if heading is None else [*heading.iter("a"), *heading.iterancestors("a")]
    best = next((link for link in in_heading if link in links), None)
    if best is None:
        best = max(links, key=lambda link: len("".join(link.itertext()).strip()), default=None)
    return "" if best is None else links[best]

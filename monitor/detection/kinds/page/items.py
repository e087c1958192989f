"""Turn each match of a page's `items` into an entry, with a title, a link and a date."""

from collections.abc import Callable
from functools import partial

from lxml.etree import _Element

from monitor.detection.blocked.detect import check_unless, wrong_document
from monitor.detection.blocked.detect import find as find_block_page
from monitor.detection.context import ParseContext
from monitor.detection.formats import htmltext, patterns, selection
from monitor.detection.formats.selection import Match, Value
from monitor.detection.formats.urls import absolute
from monitor.detection.kinds.page import text as page_text
from monitor.detection.limits import check_entries
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.types import DetectionError

_HEADINGS = ("h1", "h2", "h3", "h4", "h5", "h6")
_BLANK = Entry()


def entries(context: ParseContext, selector: str) -> list[Entry]:
    check_unless(context)
    if find_block_page(context):
        raise wrong_document("the page", context)
    tree, clean = page_text.tree_for_selectors(context), partial(page_text.clean, context)
    found = read_matches(context, selector, tree, clean, use_attributes=True)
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
        matches = selection.select_within(selector, page_text.selected_parts(context, tree), tree)
    elif not (matches := selection.select(selector, tree)):
        page_text.check_no_match("items", selector, context)
    check_entries(len(matches), context.limits)
    ignored = page_text.ignored_parts(context, tree)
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

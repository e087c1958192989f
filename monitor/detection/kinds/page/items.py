"""A page with `items`: each match is an entry of a list."""

from collections.abc import Callable
from functools import partial

from lxml.etree import _Element

from monitor.detection import block_pages
from monitor.detection.context import ParseContext
from monitor.detection.formats import markup, relative_times, selection
from monitor.detection.formats.addresses import absolute
from monitor.detection.formats.selection import Match, Value
from monitor.detection.kinds.page import text as page_text
from monitor.detection.limits import check_entries
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.types import DetectionError

_HEADINGS = ("h1", "h2", "h3", "h4", "h5", "h6")
_BLANK = Entry()


def entries(context: ParseContext, selector: str, *, with_former: bool = False) -> list[Entry]:
    """`with_former` adds how the first release read each entry, where that differs."""
    block_pages.check_unless(context)
    if block_pages.find(context):
        raise block_pages.instead_of("the page", context)
    tree = page_text.selectable(context)
    found = _read(context, selector, tree, partial(page_text.clean, context), stand_in=True)
    if found and all(entry == _BLANK for entry in found) and not context.reading.allow_empty:
        raise DetectionError(
            f"the matches of {selector!r} (items) have no visible text and no link;"
            " if a script fills them in, set `render: true`"
        )
    if context.reading.ignore_relative_times:
        found = [entry._replace(date=relative_times.remove(entry.date)) for entry in found]
    if context.document.secrets:
        found = [entry._replace(link=context.mask(entry.link)) for entry in found]
    if with_former:
        first = context.as_first_decoded()
        former = _read(first, selector, first.html, partial(page_text.without_patterns, first))
        if len(former) == len(found):
            pairs = zip(found, former, strict=True)
            return [new if new == old else new._replace(former=old) for new, old in pairs]
    return found


def _read(
    context: ParseContext,
    selector: str,
    tree: _Element,
    clean: Callable[[str], str],
    *,
    stand_in: bool = False,
) -> list[Entry]:
    """When `select` finds the list's place, the list may be empty."""
    if context.reading.select:
        matches = selection.select_within(selector, page_text.selected(context, tree), tree)
    elif not (matches := selection.select(selector, tree)):
        page_text.check_no_match("items", selector, context)
    check_entries(len(matches), context.limits)
    ignored = page_text.left_out(context, tree)
    base = markup.base_address(tree, context.document.base_url)
    matches = [m for m in matches if m not in ignored and not selection.is_inside(m, ignored)]
    # A match inside another is an entry of its own, and no part of the outer one.
    apart = ignored | set(matches)
    found = []
    for match in matches:
        apart.discard(match)
        found.append(_entry(match, apart, base, clean))
        apart.add(match)
    if stand_in and all(entry == _BLANK for entry in found):
        return [_stand_in(match, ignored, base, clean) for match in matches]
    return (
        [entry._replace(text=entry.detail) for entry in found] if context.reading.updates else found
    )


def _entry(match: Match, apart: set[Match], base: str, clean: Callable[[str], str]) -> Entry:
    if isinstance(match, Value):
        text = clean(markup.tidy(match.text))
        link = absolute(match.text, base) if match.attribute in ("href", "src") else None
        return Entry(link=link or "", title=text)
    parts = markup.parts(match, apart)
    heading = next((part for part in parts if part.tag in _HEADINGS), None)
    text = clean(markup.visible_text(match, apart))
    title = (clean(markup.visible_text(heading, apart)) if heading is not None else "") or text
    dates = (part.get("datetime") or part.text for part in parts if part.tag == "time")
    return Entry("", _link(parts, heading, base), title, next(dates, None) or "", text)


def _stand_in(match: Match, ignored: set[Match], base: str, clean: Callable[[str], str]) -> Entry:
    """An entry for a match with no text, such as a picture."""
    picture = None if isinstance(match, Value) else next(match.iter("img"), None)
    if picture is not None and (link := absolute(picture.get("src", ""), base)):
        return Entry(link=link, title=clean(picture.get("alt") or link))
    return Entry(title=clean(selection.stands_for(match, ignored)))


def _link(parts: list[_Element], heading: _Element | None, base: str) -> str:
    """The heading's link, or else the one with the most to say: not `vote` or `3 comments`."""
    links = {
        part: address
        for part in parts
        if part.tag == "a" and part.get("href") != "#"
        if (address := absolute(part.get("href", ""), base))
    }
    near = [] if heading is None else [*heading.iter("a"), *heading.iterancestors("a")]
    best = next((link for link in near if link in links), None)
    if best is None:
        best = max(links, key=lambda link: len("".join(link.itertext()).strip()), default=None)
    return "" if best is None else links[best]

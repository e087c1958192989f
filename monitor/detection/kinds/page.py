"""Kind `page`: any endpoint. A change of its visible text is an item, or each match of `items`."""

import re
from hashlib import blake2b

from lxml.etree import _Element

from monitor.detection import block_pages, listing, versions
from monitor.detection.block_pages import BlockPage
from monitor.detection.context import ParseContext
from monitor.detection.formats import markup, patterns
from monitor.detection.formats.addresses import absolute
from monitor.detection.identity.entries import Entry
from monitor.detection.limits import check_entries
from monitor.detection.memory import digest
from monitor.detection.values import DetectionError, Explanation, Finding
from monitor.detection.versions import Snapshot, Versions
from monitor.target import Kind

_BINARY_TYPES = ("image/", "audio/", "video/", "font/", "application/pdf", "application/zip")
_HEADINGS = ("h1", "h2", "h3", "h4", "h5", "h6")
_CLOSED = re.compile(rb"</(?:html|body)\s*>", re.I)
_QUICK_TEXT = 2**15


def examine(context: ParseContext) -> Finding:
    reading = context.reading
    context.require_worker(
        reading.select or reading.items or reading.ignore or reading.ignore_patterns
    )
    if reading.items:
        entries = _entries(context, reading.items)
        return listing.find(context, Kind.PAGE, entries, listing.recall_ledger(context))
    before = versions.recall_versions(context)
    return versions.find(context, Kind.PAGE, _snapshot(context, before), before)


def explain(context: ParseContext, why: str) -> Explanation:
    binary = _is_binary(context)
    if context.reading.items:
        found = listing.explain(context, _entries(context, context.reading.items))
    else:
        found = versions.explain(
            context, _snapshot(context, None), "bytes" if binary else "visible text"
        )
    is_html = not binary and context.is_html
    feeds = markup.advertised_feeds(context.html, context.document.base_url) if is_html else ()
    return Explanation(Kind.PAGE, why, found, feeds)


def _is_binary(context: ParseContext) -> bool:
    if context.media_type.startswith(_BINARY_TYPES) and "xml" not in context.media_type:
        return True
    if context.body.startswith(b"%PDF-"):
        return True
    return b"\0" in context.body[:4096] and b"\0" in context.text[:4096] and not context.is_html


def _snapshot(context: ParseContext, before: Versions | None) -> Snapshot:
    reading = context.reading
    if _is_binary(context) and not reading.select:
        name = blake2b(context.body, digest_size=8).hexdigest()
        what = f"{context.media_type or 'data'}, {len(context.body)} bytes"
        return Snapshot(name, f"{what}, hash {name}", what)
    context.require_worker(len(context.text) > _QUICK_TEXT)
    obstacle = block_pages.find(context)
    # Someone may mean to watch a login page, but then it was one from the start.
    meant = before.login if before else not block_pages.sent_to_login(context)
    if obstacle is BlockPage.CHALLENGE or (obstacle and not meant):
        raise block_pages.instead_of("the page", context)
    if (
        context.is_html
        or reading.select
        or (reading.ignore and context.text.lstrip().startswith(b"<"))
    ):
        ignored = _ignored(context)
        text = "\n".join(markup.visible_text(part, ignored) for part in _selected(context))
        title, closed = markup.title(context.html), bool(_CLOSED.search(context.text))
    else:
        text, title, closed = markup.tidy(context.text.decode()), "", False
    text = _without_patterns(context, text)
    name = digest("".join(text.split())).hex()
    if before and before.closed and not closed and name != before.digest:
        _check_whole(context, text, before.text)
    return Snapshot(name, text, title or text[:100].partition("\n")[0], closed, bool(obstacle))


def _check_whole(context: ParseContext, text: str, old_text: str) -> None:
    """A page that lost its closing tag and says nothing new was cut off on its way."""
    if context.is_blank:
        raise block_pages.instead_of("the page", context)
    if old_text.startswith(re.sub(r"(?:&#?\w{0,10}|</?|\S)\Z", "", text[: len(old_text)]).rstrip()):
        raise DetectionError("the page is cut off: it ends early, with no closing tag")


def _selected(context: ParseContext) -> list[_Element]:
    css = context.reading.select
    if not css:
        return [context.html]
    if parts := markup.select(css, context.html):
        return markup.outermost(parts)
    raise _no_match("select", css, context)


def _no_match(setting: str, css: str, context: ParseContext) -> DetectionError:
    if context.is_blank or block_pages.find(context):
        return block_pages.instead_of("the page", context)
    return DetectionError(f"the selector {css!r} ({setting}) matches nothing")


def _ignored(context: ParseContext) -> set[_Element]:
    return {
        element for css in context.reading.ignore for element in markup.select(css, context.html)
    }


def _without_patterns(context: ParseContext, text: str) -> str:
    for pattern in context.reading.ignore_patterns:
        text = markup.tidy(patterns.remove(pattern, text, context.limits))
    return text


def _entries(context: ParseContext, css: str) -> list[Entry]:
    """With `select` to vouch for the list's place, the list may be empty."""
    if block_pages.find(context):
        raise block_pages.instead_of("the page", context)
    matches = [match for part in _selected(context) for match in markup.select(css, part)]
    if not matches and not context.reading.select:
        raise _no_match("items", css, context)
    check_entries(len(matches), context.limits)
    ignored, base = _ignored(context), markup.base_address(context.html, context.document.base_url)
    # A match inside another is an entry of its own, and no part of the outer one.
    apart = ignored | set(matches)
    entries = []
    for match in matches:
        if match not in ignored and ignored.isdisjoint(match.iterancestors() if ignored else ()):
            apart.remove(match)
            entries.append(_entry(context, match, apart, base))
            apart.add(match)
    return entries


def _entry(context: ParseContext, match: _Element, apart: set[_Element], base: str) -> Entry:
    def text_of(element: _Element) -> str:
        return _without_patterns(context, markup.visible_text(element, apart))

    parts = markup.parts(match, apart)
    heading = next((part for part in parts if part.tag in _HEADINGS), None)
    text = text_of(match)
    title = (text_of(heading) if heading is not None else "") or text
    dates = (part.get("datetime") or part.text for part in parts if part.tag == "time")
    return Entry("", _link(parts, heading, base), title, next(dates, None) or "", text)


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

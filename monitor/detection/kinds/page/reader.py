"""Kind `page`: any endpoint. A change of its visible text is an item, or each match of `items`."""

import re
from dataclasses import replace
from functools import partial

from monitor.detection import block_pages, empty_pages
from monitor.detection.block_pages import BlockPage
from monitor.detection.changes import compare as states
from monitor.detection.changes import thresholds
from monitor.detection.changes.compare import Content, Reported
from monitor.detection.context import ParseContext
from monitor.detection.formats import markup
from monitor.detection.kinds import page_guards
from monitor.detection.kinds.page import files as page_files
from monitor.detection.kinds.page import items as page_items
from monitor.detection.kinds.page import text as page_text
from monitor.detection.lists import compare as listing
from monitor.detection.lists import confirmations as unconfirmed
from monitor.detection.memory import digest
from monitor.detection.types import Explanation, Finding
from monitor.target import Kind

_CLOSED = re.compile(rb"</(?:html|body)\s*>", re.I)
_BY_ATTRIBUTES = "the selection has no text, so what it stands for is watched, such as an address"
_HEADLINE = 80  # characters of a selection that can stand in the item's title


def examine(context: ParseContext) -> Finding:
    reading = context.reading
    if reading.items:
        seen = listing.recall_seen(context)
        entries = page_items.entries(context, reading.items, with_former=seen.upgrading)
        finding = unconfirmed.find(context, Kind.PAGE, entries, seen)
    else:
        before = states.recall(context)
        finding = states.find(context, Kind.PAGE, _content(context, before), before)
    note = None if finding.note else _feed_note(_feeds(context))
    return replace(finding, note=note) if note else finding


def explain(context: ParseContext, why: str) -> Explanation:
    if selector := context.reading.items:
        entries = page_items.entries(context, selector)
        told = Explanation(Kind.PAGE, why, listing.explain(context, entries))
    else:
        content = _content(context, None)
        basis = "bytes" if page_files.is_hash(content) else "visible text"
        told = states.explain(context, Kind.PAGE, why, content, basis)
    return replace(told, feeds=_feeds(context))


def _feeds(context: ParseContext) -> tuple[str, ...]:
    if not context.is_html or page_files.is_file(context):
        return ()
    return markup.advertised_feeds(context.html, context.document.base_url)


def _feed_note(feeds: tuple[str, ...]) -> str | None:
    if not feeds:
        return None
    return f"this page advertises the feed {feeds[0]}; set `kind: feed` to watch that instead"


def _content(context: ParseContext, before: Reported | None) -> Content:
    if page_files.is_file(context):
        return page_files.content(context, before)
    block_pages.check_unless(context)
    block_page = block_pages.find(context)
    if block_page in (BlockPage.CHALLENGE, BlockPage.REDIRECT):
        raise block_pages.instead_of("the page", context)
    had_text = bool(before and before.text and not before.by_attributes)
    text, by_attributes = page_text.watched(context, had_text=had_text)
    meant = bool(block_page) and page_guards.is_meant(context, block_page, before)
    if not context.reading.allow_empty and not (meant and block_page is BlockPage.LOGIN):
        empty_pages.check(context, text)
    is_markup = page_text.is_markup(context)
    title = context.mask(markup.title(context.html)) if is_markup else ""
    content = Content(
        page_text.state_digest(context, text),
        text,
        _headline(context, title, text),
        page_title=digest(title).hex(),
        closed=is_markup and bool(_CLOSED.search(context.text)),
        block_page=meant,
        by_attributes=by_attributes,
        note=_BY_ATTRIBUTES if by_attributes and text else empty_pages.doubt(context, text),
    )
    page_guards.check(context, block_page, content, before)
    if before and before.is_from_first_release:
        content = replace(content, as_formerly_read=partial(page_text.as_first_read, context))
    return thresholds.on_text(content, title, context.reading)


def _headline(context: ParseContext, title: str, text: str) -> str:
    """The page's title, and what the selected part says if that is short: "Teapot: In stock"."""
    is_short = context.reading.select and len(text) <= _HEADLINE and "\n" not in text
    return f"{title}: {text or states.NOTHING}" if title and is_short and text != title else title

"""Read any address as a page: a change of its visible text is an item, or each match of `items`."""

import re
from dataclasses import replace

from monitor.detection.blocked import empty, known_page
from monitor.detection.blocked.detect import BlockPage, check_unless, wrong_document
from monitor.detection.blocked.detect import find as find_block_page
from monitor.detection.changes import thresholds
from monitor.detection.changes.compare import compare_state, explain_state, recall_state
from monitor.detection.changes.state import NOTHING, Content, ReportedState
from monitor.detection.context import ParseContext
from monitor.detection.formats import htmltext
from monitor.detection.kinds.page import files as page_files
from monitor.detection.kinds.page import items as page_items
from monitor.detection.kinds.page import text as page_text
from monitor.detection.legacy import old_readings
from monitor.detection.lists.compare import compare_list, explain_list, recall_list
from monitor.detection.lists.confirmations import confirm, without_unconfirmed
from monitor.detection.memory import digest
from monitor.detection.types import Explanation, Finding
from monitor.target import Kind

_CLOSING_TAG = re.compile(rb"</(?:html|body)\s*>", re.I)
_SHORT_SELECTION = 80  # characters; a selection up to this long is shown in the item's title
_ATTRIBUTES_NOTE = "the selection has no text, so what it stands for is watched, such as an address"


def examine(context: ParseContext) -> Finding:
    return confirm(context, _examine)


def explain(context: ParseContext, why: str) -> Explanation:
    if selector := context.reading.items:
        entries = page_items.entries(context, selector)
        explanation = Explanation(Kind.PAGE, why, explain_list(context, entries))
    else:
        content = _content(context, None)
        identity = "bytes" if page_files.is_by_bytes(content) else "visible text"
        explanation = explain_state(context, Kind.PAGE, why, content, identity)
    return replace(explanation, feeds=_advertised_feeds(context))


def _examine(context: ParseContext) -> Finding:
    if selector := context.reading.items:
        finding = _compare_items(context, selector)
    else:
        before = recall_state(context)
        finding = compare_state(context, Kind.PAGE, _content(context, before), before)
    if finding.note or not (feeds := _advertised_feeds(context)):
        return finding
    note = f"this page advertises the feed {feeds[0]}; set `kind: feed` to watch that instead"
    return replace(finding, note=note)


def _compare_items(context: ParseContext, selector: str) -> Finding:
    seen, entries = recall_list(context), page_items.entries(context, selector)
    if seen.is_from_first_release:
        entries = old_readings.add_to_page_entries(context, selector, entries)
    entries = without_unconfirmed(context, Kind.PAGE, entries, seen)
    return compare_list(context, Kind.PAGE, entries, seen)


def _content(context: ParseContext, before: ReportedState | None) -> Content:
    """What the page shows. Raises DetectionError for a block page, or an empty or cut-off one."""
    if page_files.is_file(context):
        return page_files.content(context, before)
    check_unless(context)
    block_page = find_block_page(context)
    if block_page in (BlockPage.CHALLENGE, BlockPage.REDIRECT):
        raise wrong_document("the page", context)
    had_text = bool(before and before.text and not before.by_attributes)
    text, by_attributes = page_text.watched_text(context, had_text=had_text)
    on_purpose = bool(block_page) and known_page.is_watched_on_purpose(context, block_page, before)
    if not context.reading.allow_empty and not (on_purpose and block_page is BlockPage.LOGIN):
        empty.check(context, text)
    is_markup = page_text.is_markup(context)
    title = context.mask(htmltext.title(context.html)) if is_markup else ""
    content = Content(
        page_text.state_digest(context, text),
        text,
        _item_title(context, title, text),
        page_title=digest(title).hex(),
        closed=is_markup and bool(_CLOSING_TAG.search(context.text)),
        block_page=on_purpose,
        by_attributes=by_attributes,
        note=_ATTRIBUTES_NOTE if by_attributes and text else empty.shell_note(context, text),
    )
    known_page.check(context, block_page, content, before)
    if before and before.is_from_first_release:
        content = old_readings.add_to_page_content(context, content)
    return thresholds.apply_to_text(content, title, context.reading)


def _item_title(context: ParseContext, title: str, text: str) -> str:
    """The page's title, and what the selected part says if that is short: "Teapot: In stock"."""
    is_short = context.reading.select and len(text) <= _SHORT_SELECTION and "\n" not in text
    return f"{title}: {text or NOTHING}" if title and is_short and text != title else title


def _advertised_feeds(context: ParseContext) -> tuple[str, ...]:
    if not context.is_html or page_files.is_file(context):
        return ()
    return htmltext.advertised_feeds(context.html, context.document.base_url)

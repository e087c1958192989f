"""Kind `page`: a change of the visible text or of a file is an item, or each match of `items`."""

import re
from dataclasses import replace
from functools import partial
from hashlib import blake2b
from urllib.parse import unquote, urlsplit

from monitor.detection import state_changes
from monitor.detection.blocked import page_checks
from monitor.detection.blocked.detect import (
    BlockPage,
    check_unless,
    find_block_page,
    wrong_document,
)
from monitor.detection.context import ParseContext
from monitor.detection.formats import htmltext, pdf
from monitor.detection.kinds import page_text
from monitor.detection.legacy import old_readings
from monitor.detection.lists.compare import compare_list, explain_list, recall_list
from monitor.detection.lists.confirmations import confirm, without_unconfirmed
from monitor.detection.memory import digest
from monitor.detection.state_changes import NOTHING, Content, ReportedState, has_thresholds
from monitor.detection.types import DetectionError, Explanation, Finding
from monitor.target import Kind

_CLOSING_TAG = re.compile(rb"</(?:html|body)\s*>", re.I)
_SHORT_SELECTION = 80  # characters; a selection up to this long is shown in the item's title
_ATTRIBUTES_NOTE = "the selection has no text, so what it stands for is watched, such as an address"
_BINARY_TYPES = ("image/", "audio/", "video/", "font/", "application/pdf", "application/zip")


def examine(context: ParseContext) -> Finding:
    return confirm(context, _examine)


def explain(context: ParseContext, why: str) -> Explanation:
    if selector := context.reading.items:
        entries = page_text.entries(context, selector)
        explanation = Explanation(Kind.PAGE, why, explain_list(context, entries))
    else:
        content = _content(context, None)
        identity = "bytes" if _is_by_bytes(content) else "visible text"
        explanation = state_changes.explain(context, Kind.PAGE, why, content, identity)
    return replace(explanation, feeds=_advertised_feeds(context))


def _examine(context: ParseContext) -> Finding:
    if selector := context.reading.items:
        seen, entries = recall_list(context), page_text.entries(context, selector)
        if seen.is_from_first_release:
            entries = old_readings.add_to_page_entries(context, selector, entries)
        entries = without_unconfirmed(context, Kind.PAGE, entries, seen)
        finding = compare_list(context, Kind.PAGE, entries, seen)
    else:
        before = state_changes.recall(context)
        finding = state_changes.compare(context, Kind.PAGE, _content(context, before), before)
    if finding.note or not (feeds := _advertised_feeds(context)):
        return finding
    note = f"this page advertises the feed {feeds[0]}; set `kind: feed` to watch that instead"
    return replace(finding, note=note)


def _content(context: ParseContext, before: ReportedState | None) -> Content:
    """What the page shows. Raises DetectionError for a block page, or an empty or cut-off one."""
    if is_file(context):
        return _file_content(context, before)
    check_unless(context)
    block_page = find_block_page(context)
    if block_page in (BlockPage.CHALLENGE, BlockPage.REDIRECT):
        raise wrong_document("the page", context)
    had_text = bool(before and before.text and not before.by_attributes)
    text, by_attributes = page_text.watched_text(context, had_text=had_text)
    on_purpose = bool(block_page) and page_checks.is_watched_on_purpose(context, block_page, before)
    if not context.reading.allow_empty and not (on_purpose and block_page is BlockPage.LOGIN):
        page_checks.check_not_empty(context, text)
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
        note=_ATTRIBUTES_NOTE if by_attributes and text else page_checks.shell_note(context, text),
    )
    page_checks.check_against_known(context, block_page, content, before)
    if before and before.is_from_first_release:
        content = old_readings.add_to_page_content(context, content)
    return state_changes.with_thresholds(content, title, context.reading)


def _item_title(context: ParseContext, title: str, text: str) -> str:
    """The page's title, and what the selected part says if that is short: "Teapot: In stock"."""
    is_short = context.reading.select and len(text) <= _SHORT_SELECTION and "\n" not in text
    return f"{title}: {text or NOTHING}" if title and is_short and text != title else title


def _advertised_feeds(context: ParseContext) -> tuple[str, ...]:
    if not context.is_html or is_file(context):
        return ()
    return htmltext.advertised_feeds(context.html, context.document.base_url)


# Files. A PDF is watched by its text, and any other file by a hash of its bytes


def is_file(context: ParseContext) -> bool:
    """Whether the body is binary: by its content type unless it is HTML, or by a NUL in it."""
    if _is_pdf(context):
        return True
    if context.media_type.startswith(_BINARY_TYPES) and "xml" not in context.media_type:
        return not context.body[:64].lstrip().lower().startswith((b"<!doctype html", b"<html"))
    return b"\0" in context.body[:4096] and b"\0" in context.text[:4096] and not context.is_html


def _file_content(context: ParseContext, before: ReportedState | None) -> Content:
    sent = _describe(context)
    if context.reading.select:
        raise DetectionError(f"`select` needs HTML or XML, but the server sent {sent}")
    if not context.body and not context.reading.allow_empty:
        raise wrong_document("the file", context)
    if _is_pdf(context):
        return _pdf_content(context, before)
    if context.media_type == "application/pdf" and context.body:
        raise DetectionError(f"the body is labelled as a PDF, but is no PDF ({sent})")
    return _by_bytes(context)


def _is_by_bytes(state: Content | ReportedState) -> bool:
    """Whether this state is a hash of a file's bytes, and not a text."""
    return state.text.endswith(f", hash {state.digest}")


def _pdf_content(context: ParseContext, before: ReportedState | None) -> Content:
    if not pdf.can_read():
        return _by_bytes(context, f"a new export of this PDF counts as a change: {pdf.INSTALL}")
    pdf.check_whole(context.body)
    try:
        text = pdf.text_of(context.body, context.limits)
    except DetectionError as error:
        if not (before and _is_by_bytes(before)):
            raise
        # It has been watched by its bytes so far, so go on with that instead of failing.
        return _by_bytes(context, f"{error}, so a new export counts as a change")
    if not text:
        return _by_bytes(context, "this PDF has no text, so a new export counts as a change")
    check_unless(context, text)
    if not (text := page_text.clean(context, text)) and not context.reading.allow_empty:
        raise DetectionError("no text of the PDF is left once the ignored parts are out")
    name = unquote(context.mask(urlsplit(context.document.base_url).path).rpartition("/")[2])
    found = Content(page_text.state_digest(context, text), text, name)
    if before and _is_by_bytes(before):
        found = replace(found, read_as_stored=partial(_by_bytes, context))
    return state_changes.with_thresholds(found, name, context.reading)


def _is_pdf(context: ParseContext) -> bool:
    opening = context.body[:1024]
    if context.media_type == "application/pdf":
        return b"%PDF-" in opening
    return opening.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"%PDF-")


def _describe(context: ParseContext) -> str:
    return f"{context.media_type or 'data'}, {len(context.body)} bytes"


def _by_bytes(context: ParseContext, note: str | None = None) -> Content:
    description = _describe(context)
    if has_thresholds(context.reading):
        raise DetectionError(f"expected a number, but the server sent {description}")
    checksum = blake2b(context.body, digest_size=8).hexdigest()
    return Content(checksum, f"{description}, hash {checksum}", description, note=note)

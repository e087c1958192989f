"""Read a page that is a file. A PDF is watched by its text, any other by a hash of its bytes."""

from dataclasses import replace
from functools import partial
from hashlib import blake2b
from urllib.parse import unquote, urlsplit

from monitor.detection.blocked.detect import check_unless, wrong_document
from monitor.detection.changes import thresholds
from monitor.detection.changes.state import Content, ReportedState
from monitor.detection.context import ParseContext
from monitor.detection.formats import pdf
from monitor.detection.kinds.page import text as page_text
from monitor.detection.types import DetectionError

_BINARY_TYPES = ("image/", "audio/", "video/", "font/", "application/pdf", "application/zip")


def is_file(context: ParseContext) -> bool:
    """Whether the body is binary: by its content type unless it is HTML, or by a NUL in it."""
    if _is_pdf(context):
        return True
    if context.media_type.startswith(_BINARY_TYPES) and "xml" not in context.media_type:
        return not context.body[:64].lstrip().lower().startswith((b"<!doctype html", b"<html"))
    return b"\0" in context.body[:4096] and b"\0" in context.text[:4096] and not context.is_html


def content(context: ParseContext, before: ReportedState | None) -> Content:
    if context.reading.select:
        raise DetectionError(
            f"`select` needs HTML or XML, but the server sent {_describe(context)}"
        )
    if not context.body and not context.reading.allow_empty:
        raise wrong_document("the file", context)
    if _is_pdf(context):
        return _pdf_content(context, before)
    if context.media_type == "application/pdf" and context.body:
        raise DetectionError(f"the body is labelled as a PDF, but is no PDF ({_describe(context)})")
    return _by_bytes(context)


def is_by_bytes(state: Content | ReportedState) -> bool:
    """Whether this state is a hash of a file's bytes, and not a text."""
    return state.text.endswith(f", hash {state.digest}")


def _pdf_content(context: ParseContext, before: ReportedState | None) -> Content:
    if not pdf.can_read():
        return _by_bytes(context, f"a new export of this PDF counts as a change: {pdf.INSTALL}")
    pdf.check_whole(context.body)
    try:
        text = pdf.text_of(context.body, context.limits)
    except DetectionError as error:
        if not (before and is_by_bytes(before)):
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
    if before and is_by_bytes(before):
        found = replace(found, read_as_stored=partial(_by_bytes, context))
    return thresholds.apply_to_text(found, name, context.reading)


def _is_pdf(context: ParseContext) -> bool:
    opening = context.body[:1024]
    if context.media_type == "application/pdf":
        return b"%PDF-" in opening
    return opening.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"%PDF-")


def _describe(context: ParseContext) -> str:
    return f"{context.media_type or 'data'}, {len(context.body)} bytes"


def _by_bytes(context: ParseContext, note: str | None = None) -> Content:
    if thresholds.are_set(context.reading):
        raise DetectionError(f"expected a number, but the server sent {_describe(context)}")
    checksum = blake2b(context.body, digest_size=8).hexdigest()
    description = _describe(context)
    return Content(checksum, f"{description}, hash {checksum}", description, note=note)

"""Kind `health`: each change between up and down is an item. A new target is taken to be up."""

import re
import struct

from monitor.detection.context import ParseContext
from monitor.detection.formats import decoding, htmltext, jsonpath, patterns
from monitor.detection.formats.dates import Quality
from monitor.detection.formats.urls import absolute
from monitor.detection.memory import Layout, decode, encode
from monitor.detection.types import (
    Basis,
    Change,
    DetectionError,
    ExplainedItem,
    Explanation,
    Finding,
    Item,
    LimitExceeded,
)
from monitor.target import Kind
from monitor.text import one_line

# The memory: whether the target is confirmed as down, how many probes in a row have said otherwise,
# and the time midway between the first of those and the probe before it.
_PACKED = struct.Struct("<?Id")
_OPENING = 2**14  # bytes at the start of the body, from which it is quoted
_LAST_CHARACTER = re.compile(rb"[\xc0-\xff][\x80-\xbf]{0,3}\Z")  # of UTF-8, perhaps cut in two
_QUOTE_LENGTH = 200  # characters
_QUICK_TAGS = 1000  # the most that are parsed on the event loop


def examine(context: ParseContext) -> Finding:
    """The state survives an edit of the target, so an outage is reported once and its end too."""
    cause = _cause(context)
    down, item = cause is not None, _item(context, cause)
    stored = decode(context.previous.memory, Layout.HEALTH, _PACKED.unpack)
    was_down, unconfirmed, changed = stored or (False, 0, 0.0)
    confirmed = encode(Layout.HEALTH, _PACKED.pack(down, 0, 0.0))
    if down == was_down:
        memory = None if stored == (down, 0, 0.0) else confirmed
        baseline = (item,) if stored is None or context.previous.edited else ()
        return Finding(Kind.HEALTH, memory, baseline=baseline, down=down, down_cause=cause)
    window = context.window()
    changed = changed if unconfirmed else (window.since + window.now) / 2
    if unconfirmed + 1 < context.reading.confirmations:
        memory = encode(Layout.HEALTH, _PACKED.pack(was_down, unconfirmed + 1, changed))
        cause = "answering again, which is not confirmed yet" if was_down else None
        return Finding(Kind.HEALTH, memory, down=was_down, down_cause=cause, recheck=True)
    item = item._replace(delay=max(0.0, window.now - changed), basis=Basis.ESTIMATED)
    return Finding(Kind.HEALTH, confirmed, (item,), down=down, down_cause=cause)


def explain(context: ParseContext, why: str) -> Explanation:
    item = _item(context, _cause(context))
    explained = ExplainedItem(item, "state", None, Quality.ABSENT.value)
    return Explanation(Kind.HEALTH, why, (explained,))


def _item(context: ParseContext, cause: str | None) -> Item:
    document, change = context.document, Change.UP if cause is None else Change.DOWN
    item_id = f"{change}-{document.received * 1000:.0f}"
    summary = cause or f"status {document.status}"
    return Item(item_id, change.value, absolute(document.url, ""), None, summary, change=change)


def _cause(context: ParseContext) -> str | None:
    """Why the target is down, with the start of its answer. None when it is up."""
    if (problem := _unmet_expectation(context)) is None:
        return None
    problem, quote = one_line(context.mask(problem), 300), _quote(context)
    return f'{problem}: "{quote}"' if quote else problem


def _unmet_expectation(context: ParseContext) -> str | None:
    reading, status = context.reading, context.document.status
    if status == 0:
        return context.document.error or "no answer"
    if not (status in reading.expect_status if reading.expect_status else 200 <= status < 300):
        return f"status {status}, expected {' or '.join(map(str, reading.expect_status)) or '2xx'}"
    pattern, path = reading.expect_body, reading.expect_json
    context.require_worker(pattern or path)
    try:
        if pattern and not patterns.occurs(pattern, context.text.decode(), context.limits):
            return f"the body does not match {pattern!r}"
        if path and context.is_blank:
            return "the body is empty, expected JSON"
        if path and jsonpath.compiled(path).find_one(context.json) is None:
            return f"{path!r} matches nothing in the body"
    except LimitExceeded:
        raise
    except DetectionError as error:
        return str(error)
    return None


def _quote(context: ParseContext) -> str:
    """The start of the answer: the visible text if it is HTML, and nothing if it is binary."""
    document = context.document
    opening = document.body[:_OPENING]
    if len(document.body) > _OPENING:
        opening = _LAST_CHARACTER.sub(b"", opening)
    text = decoding.to_utf8(opening, document.content_type)
    if b"\0" in text or opening.startswith(decoding.GZIP):
        return ""
    if "html" in context.media_type or text[:64].lstrip().lower().startswith((b"<!doc", b"<html")):
        context.require_worker(text.count(b"<") > _QUICK_TAGS)
        try:
            tree = htmltext.parse(text)
        except LimitExceeded:  # the target is down all the same
            return ""
        quote = htmltext.visible_text(tree) or htmltext.title(tree)
    else:
        quote = text.decode()
    return one_line(context.mask(quote), _QUOTE_LENGTH)

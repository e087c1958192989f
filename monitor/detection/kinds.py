"""Read a document as a feed or a page."""

import calendar
import io
from collections.abc import Iterable
from dataclasses import replace
from hashlib import blake2b
from zoneinfo import ZoneInfo

from monitor.detection.values import Basis, DetectionError, Document, Finding, Item, Past
from monitor.target import Kind, Limits, Reading
from monitor.text import one_line


def examine(reading: Reading, document: Document, past: Past, limits: Limits) -> Finding:
    import feedparser

    parsed = feedparser.parse(io.BytesIO(document.body), sanitize_html=False)
    kind = past.kind or reading.kind
    if kind is Kind.AUTO:
        kind = Kind.FEED if parsed.get("version") else Kind.PAGE
    if kind is not Kind.FEED:
        memory = b"\0" + blake2b(document.body, digest_size=8).digest()
        change = Item(f"change-{document.received}", "Changed", document.base_url, None)
        items = [] if memory == past.memory else [change]
    elif not parsed.get("version"):
        raise DetectionError("not a feed")
    else:
        memory, items = past.memory or b"\0", []
        for entry in reversed(parsed.entries):
            name = one_line(entry.get("id") or entry.get("link") or entry.get("title", ""))
            if (key := blake2b(name.encode(), digest_size=8).digest()) not in memory:
                memory += key
                date = entry.get("published_parsed") or dict.get(entry, "updated_parsed")
                title = one_line(entry.get("title", ""))
                items.append(Item(name, title, entry.get("link"), date and calendar.timegm(date)))
    if past.memory is None or past.last_success is None or past.edited:
        return Finding(kind, memory, baseline=tuple(items))
    new = tuple(_timed(item, document.received, past.last_success) for item in items)
    return Finding(kind, memory if new else None, new)


def _timed(item: Item, now: float, last: float) -> Item:
    if item.published is not None and last - 3600 <= item.published <= now:
        return replace(item, delay=now - item.published, basis=Basis.PUBLISHED)
    return replace(item, delay=max(0.0, now - last) / 2, basis=Basis.ESTIMATED)


def examine_quickly(
    reading: Reading, document: Document, past: Past, limits: Limits
) -> Finding | None:
    return None


def check_reading(reading: Reading) -> Iterable[tuple[str, str]]:
    try:
        if reading.timezone:
            ZoneInfo(reading.timezone)
    except (KeyError, ValueError, OSError):
        yield "timezone", f"unknown time zone {reading.timezone!r}"

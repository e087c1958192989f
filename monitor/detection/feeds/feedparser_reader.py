"""Read any RSS, Atom or RDF document, however broken, through feedparser."""

import io
import re
from typing import Any

from monitor.detection.feeds.fields import (
    HTML_TYPES,
    Link,
    best_link,
    has_relative_link,
    plain_title,
    whole_text,
)
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.types import DetectionError

_BASE_ATTRIBUTE = re.compile(rb"(<[\w:.-]++(?:\s[^<>]*?)??\s)(?:xml:)?base(?=\s*+=)")


def read(xml: bytes, base_url: str, *, atom: bool, texts: bool = False) -> list[Entry]:
    """`texts` also fills in `Entry.text`."""
    # feedparser resolves ids against xml:base as well as links, but an id must stay as written.
    # So parse with that attribute renamed, and then once more with it if any link needs it.
    baseless, bases = _BASE_ATTRIBUTE.subn(rb"\1no-base", xml) if b"base" in xml else (xml, 0)
    entries = _parse(baseless, "", atom, texts)
    if not bases or not any(map(has_relative_link, entries)):
        return entries
    pairs = zip(entries, _parse(xml, base_url, atom, texts=False), strict=False)
    return [
        entry._replace(link=resolved.link) if has_relative_link(entry) else entry
        for entry, resolved in pairs
    ]


def _parse(xml: bytes, base_url: str, atom: bool, texts: bool) -> list[Entry]:
    import feedparser

    try:
        parsed = feedparser.parse(
            io.BytesIO(b'<?xml version="1.0" encoding="utf-8"?>\n' + xml),
            response_headers={"content-type": "application/xml", "content-location": base_url},
            sanitize_html=False,
            resolve_relative_uris=False,
        )
    except Exception as error:  # odd markup can make feedparser raise almost anything
        raise DetectionError(f"the feed is too broken to read ({type(error).__name__})") from error
    return [_entry(dict(entry), atom, texts) for entry in parsed.entries]


def _entry(entry: dict[str, Any], atom: bool, texts: bool) -> Entry:
    entry_id = _text(entry, "id")
    links: list[Link] = [
        (_text(link, "rel"), _text(link, "type"), _text(link, "href"))
        for link in entry.get("links", ())
    ]
    is_html = _text(entry.get("title_detail"), "type") in HTML_TYPES if atom else None
    contents = (_text(content, "value") for content in entry.get("content", ()))
    return Entry(
        entry_id,
        best_link(links, entry_id if entry.get("guidislink") else ""),
        plain_title(_text(entry, "title"), is_html),
        _text(entry, "published") or _text(entry, "updated") or _text(entry, "created"),
        _text(entry, "summary"),
        whole_text([_text(entry, "summary"), *contents]) if texts else "",
    )


def _text(mapping: object, key: str) -> str:
    """Empty unless it is a string: for an unknown element, feedparser may give its attributes."""
    value = dict.get(mapping, key) if isinstance(mapping, dict) else None
    return value.strip() if isinstance(value, str) else ""

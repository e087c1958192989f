"""Read any RSS, Atom or RDF document, however broken, through feedparser."""

import io
import re
from typing import Any

from monitor.detection.formats.feed_parts import (
    HTML_TYPES,
    Feed,
    Link,
    best_link,
    is_relative,
    plain_title,
)
from monitor.detection.identity.entries import Entry
from monitor.detection.values import DetectionError

_BASE = re.compile(rb"(<[\w:.-]++(?:\s[^<>]*?)??\s)(?:xml:)?base(?=\s*+=)")


def read(xml: bytes, base_url: str, *, atom: bool) -> Feed:
    """feedparser resolves ids, like links, against any base, so it is first shown none."""
    baseless, bases = _BASE.subn(rb"\1no-base", xml) if b"base" in xml else (xml, 0)
    feed = _parse(baseless, "", atom)
    if not bases or not any(map(is_relative, feed.entries)):
        return feed
    pairs = zip(feed.entries, _parse(xml, base_url, atom).entries, strict=False)
    entries = [own._replace(link=based.link) if is_relative(own) else own for own, based in pairs]
    return Feed(entries, feed.ttl)


def _parse(xml: bytes, base_url: str, atom: bool) -> Feed:
    import feedparser

    try:
        parsed = feedparser.parse(
            io.BytesIO(b'<?xml version="1.0" encoding="utf-8"?>\n' + xml),
            response_headers={"content-type": "application/xml", "content-location": base_url},
            sanitize_html=False,
            resolve_relative_uris=False,
        )
    except Exception as error:  # it lets all sorts escape on odd markup
        raise DetectionError(f"the feed is too broken to read ({type(error).__name__})") from error
    return Feed([_entry(dict(entry), atom) for entry in parsed.entries], _text(parsed.feed, "ttl"))


def _entry(entry: dict[str, Any], atom: bool) -> Entry:
    name = _text(entry, "id")
    links: list[Link] = [
        (_text(link, "rel"), _text(link, "type"), _text(link, "href"))
        for link in entry.get("links", ())
    ]
    is_html = _text(entry.get("title_detail"), "type") in HTML_TYPES if atom else None
    return Entry(
        name,
        best_link(links, name if entry.get("guidislink") else ""),
        plain_title(_text(entry, "title"), is_html),
        _text(entry, "published") or _text(entry, "updated") or _text(entry, "created"),
        _text(entry, "summary"),
    )


def _text(mapping: object, key: str) -> str:
    """An unknown element with attributes can put a dictionary where text belongs."""
    value = dict.get(mapping, key) if isinstance(mapping, dict) else None
    return value.strip() if isinstance(value, str) else ""

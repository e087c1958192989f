"""Read a JSON Feed, version 1 or 1.1."""

from typing import Any

from monitor.detection.formats.feed_parts import Feed
from monitor.detection.formats.jsontext import scalar
from monitor.detection.identity.entries import Entry
from monitor.detection.values import DetectionError


def is_feed(value: Any) -> bool:
    return isinstance(value, dict) and "jsonfeed.org/version" in scalar(value.get("version"))


def read(value: Any) -> Feed:
    """A version is not required: the target is known to be a feed."""
    items = value.get("items") if isinstance(value, dict) else None
    if not isinstance(items, list):
        raise DetectionError("not a feed: the JSON document has no list of `items`")
    return Feed([_entry(item) for item in items if isinstance(item, dict)])


def _entry(item: dict[str, Any]) -> Entry:
    def first(*keys: str) -> str:
        return next(filter(None, (scalar(item.get(key)) for key in keys)), "")

    return Entry(
        first("id"),
        first("url", "external_url"),
        first("title"),
        first("date_published", "date_modified"),
        first("summary", "content_text", "content_html"),
    )

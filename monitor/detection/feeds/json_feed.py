"""Read a JSON Feed, version 1 or 1.1."""

from typing import Any

from monitor.detection.feeds.fields import Head, ParsedFeed, whole_text
from monitor.detection.formats.jsontext import scalar
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.types import DetectionError

_FEED_KEYS = frozenset({"feed_url", "home_page_url"})
_ITEM_KEYS = frozenset({"content_html", "content_text", "date_published"})


def is_feed(value: Any) -> bool:
    if not isinstance(value, dict):
        return False
    version, items = scalar(value.get("version")), value.get("items")
    if "jsonfeed.org/version" in version:
        return True
    if version not in ("1", "1.0", "1.1") or not isinstance(items, list):
        return False
    # Many APIs have `items` and a numeric `version` too, so look for more of the format's keys.
    sample = [item.keys() if isinstance(item, dict) else set() for item in items[:10]]
    if _FEED_KEYS & value.keys() or any(_ITEM_KEYS & keys for keys in sample):
        return True
    return "title" in value and all("id" in keys and keys & {"title", "url"} for keys in sample)


def read(value: Any, *, texts: bool = False) -> ParsedFeed:
    """`texts` also fills in `Entry.text`. No version is needed: the target is known as a feed."""
    items = value.get("items") if isinstance(value, dict) else None
    if not isinstance(items, list):
        raise DetectionError("not a feed: the JSON document has no list of `items`")
    entries = [_entry(item, texts) for item in items if isinstance(item, dict)]
    listed = value.get("hubs")
    hubs = tuple(
        scalar(hub.get("url"))
        for hub in (listed if isinstance(listed, list) else ())
        if isinstance(hub, dict) and scalar(hub.get("type")).lower() in ("websub", "pubsubhubbub")
    )
    title, own, following = (scalar(value.get(key)) for key in ("title", "feed_url", "next_url"))
    return ParsedFeed(Head(title, hubs=hubs, own_address=own, next_page=following), entries)


def _entry(item: dict[str, Any], texts: bool) -> Entry:
    def first(*keys: str) -> str:
        return next(filter(None, (scalar(item.get(key)) for key in keys)), "")

    bodies = "summary", "content_text", "content_html"
    return Entry(
        first("id"),
        first("url", "external_url"),
        first("title"),
        first("date_published", "date_modified"),
        first(*bodies),
        whole_text(map(first, bodies)) if texts else "",
    )

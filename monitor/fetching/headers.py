"""The headers we send, and the validators we keep to send next time."""

import re
from functools import lru_cache

from multidict import MultiMapping

from monitor import __version__
from monitor.fetching.values import Validators
from monitor.target import Kind
from monitor.text import one_line

USER_AGENT = f"adaptive-monitor/{__version__}"

# One character for each byte sent (Latin-1): any database stores that, and nothing is lost.
_VALIDATOR = re.compile(r"[\t\x20-\x7e\x80-\xff]{1,1024}")
_FEEDS = "application/atom+xml, application/rss+xml, application/feed+json"
_ACCEPT = {
    Kind.FEED: f"{_FEEDS}, application/xml;q=0.9, text/xml;q=0.9, */*;q=0.8",
    Kind.JSON: "application/json, */*;q=0.8",
}


@lru_cache(1024)
def standing(
    kind: Kind, user_agent: str | None, configured: tuple[tuple[str, str], ...]
) -> tuple[tuple[str, str], ...]:
    """Our own headers, less those that the configured ones replace."""
    ours = (
        ("User-Agent", user_agent or USER_AGENT),
        ("Accept", _ACCEPT.get(kind, "*/*")),
        ("Accept-Encoding", "gzip, deflate, br, zstd"),
    )
    replaced = {name.lower() for name, _ in configured}
    return (*(header for header in ours if header[0].lower() not in replaced), *configured)


def conditions(validators: Validators) -> list[tuple[str, str]]:
    headers = []
    if validators.etag and _VALIDATOR.fullmatch(validators.etag):
        headers.append(("If-None-Match", validators.etag))
    if validators.last_modified and _VALIDATOR.fullmatch(validators.last_modified):
        headers.append(("If-Modified-Since", validators.last_modified))
    return headers


def validators_of(headers: MultiMapping[str], kept: Validators) -> Validators:
    """Those received, each on its own, and otherwise those `kept`."""
    etag = headers.get("ETag") or kept.etag
    modified = headers.get("Last-Modified") or kept.last_modified
    if etag == kept.etag and modified == kept.last_modified:
        return kept
    return Validators(
        _storable(etag) if etag is not kept.etag else etag,
        _storable(modified) if modified and modified.isascii() else None,
    )


def _storable(value: str | None) -> str | None:
    text = (value or "").encode("utf-8", "surrogateescape").decode("latin-1")
    return text if _VALIDATOR.fullmatch(text) else None


def content_type(headers: MultiMapping[str]) -> str:
    value = headers.get("Content-Type", "")[:256]
    return value if value.isprintable() else one_line(value)

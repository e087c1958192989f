"""/feed.atom: the latest items as an Atom feed (RFC 4287), all of it plain text."""

import asyncio
import hashlib
import uuid
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

from aiohttp import web

from monitor.storage.item_log import ItemFilter, ItemReport, latest_items
from monitor.text import printable
from monitor.times import rfc3339
from monitor.web.links import address, web_link
from monitor.web.live import REPORTS
from monitor.web.parameters import Parameters

_ENTRIES = 100
_MOST_ENTRIES = 500


async def atom(request: web.Request) -> web.Response:
    reports, query = request.app[REPORTS], Parameters(request)
    limit = query.number("limit", _ENTRIES, 1, _MOST_ENTRIES)
    target, group = await query.target("target", reports, retired=True), query.text("group")
    selection = ItemFilter(target.id if target else None, group)
    found = await latest_items(reports, selection, limit)
    filters = {"group": group, "target": target.definition.name if target else None}
    body = await asyncio.to_thread(_document, found, filters)
    etag = hashlib.blake2b(body, digest_size=16).hexdigest()
    headers = {"ETag": f'"{etag}"', "Cache-Control": "private, no-cache"}
    if any(sent.value in (etag, "*") for sent in request.if_none_match or ()):
        return web.Response(status=304, headers=headers)
    return web.Response(
        body=body, content_type="application/atom+xml", charset="utf-8", headers=headers
    )


def _document(found: Sequence[ItemReport], filters: Mapping[str, str | None]) -> bytes:
    # Links are relative: they hold behind any proxy, and no Host header gets into them.
    own = address("feed.atom", **filters)
    feed = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _add(feed, "id", _urn(own))
    _add(feed, "title", ": ".join(["adaptive-monitor", *filter(None, filters.values())]))
    _add(feed, "updated", rfc3339(max((each.item.detected for each in found), default=0)))
    SubElement(feed, "link", rel="self", href=own)
    SubElement(feed, "link", rel="alternate", type="text/html", href="./")
    feed.extend(_entry(each) for each in found)
    body: bytes = tostring(feed, encoding="utf-8", xml_declaration=True)
    return body


def _entry(report: ItemReport) -> Element:
    item = report.item
    entry = Element("entry")
    # Not the target's name, which may change. The time tells apart a page's repeated changes.
    _add(entry, "id", _urn(f"{item.target_id} {item.detected!r} {item.id}"))
    _add(entry, "title", item.title or item.id)
    _add(entry, "updated", rfc3339(item.detected))
    if item.published is not None:
        _add(entry, "published", rfc3339(item.published))
    _add(SubElement(entry, "author"), "name", report.target)
    SubElement(entry, "category", term=printable(report.group))
    if link := web_link(item.url):
        SubElement(entry, "link", rel="alternate", href=link)
    if item.summary or not link:  # Atom wants content where there is no link
        _add(entry, "content", item.summary or item.title)
    return entry


def _add(parent: Element, tag: str, text: str | None) -> None:
    SubElement(parent, tag).text = printable(text or "")


def _urn(name: str) -> str:
    return uuid.uuid5(uuid.NAMESPACE_URL, f"adaptive-monitor {name}").urn

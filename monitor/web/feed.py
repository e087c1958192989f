"""/feed.atom: the latest items as an Atom feed (RFC 4287), all of it plain text."""

import asyncio
import hashlib
from collections.abc import Sequence
from uuid import NAMESPACE_URL, UUID, uuid5
from xml.etree.ElementTree import Element, SubElement, tostring

from aiohttp import web

from monitor.storage.item_queries import ItemQuery, ItemReport, latest_items
from monitor.storage.legacy import last_seq_before_upgrade
from monitor.storage.meta import installation_id
from monitor.text import printable
from monitor.times import rfc3339
from monitor.web.rendering import relative_url, web_link
from monitor.web.request import REPORTS, Parameters


async def atom(request: web.Request) -> web.Response:
    reports, query = request.app[REPORTS], Parameters(request)
    limit = query.number("limit", default=100, most=500)
    target, group = await query.target("target", retired=True), query.text("group")
    target_id = target.id if target else None
    wanted = ItemQuery(target_id, group, configured_only=not target, announced_only=True)
    found = await latest_items(reports, wanted, limit)
    # Links are relative, so they work behind any proxy and never depend on the Host header.
    self_url = relative_url("feed.atom", group=group, target=target and target.definition.name)
    target_title = (target.title or target.definition.name) if target else None
    title = ": ".join(filter(None, ("adaptive-monitor", group, target_title)))
    installation = await installation_id(reports.database)  # keeps our ids apart from all others
    last_legacy_seq = await last_seq_before_upgrade(reports.database)
    body = await asyncio.to_thread(_document, found, self_url, title, installation, last_legacy_seq)
    etag = hashlib.blake2b(body, digest_size=16).hexdigest()
    headers = {"ETag": f'"{etag}"', "Cache-Control": "private, no-cache"}
    if any(sent.value in (etag, "*") for sent in request.if_none_match or ()):
        return web.Response(status=304, headers=headers)
    return web.Response(
        body=body, content_type="application/atom+xml", charset="utf-8", headers=headers
    )


def _document(
    found: Sequence[ItemReport], self_url: str, title: str, installation: UUID, last_legacy_seq: int
) -> bytes:
    feed = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _add(feed, "id", uuid5(installation, self_url).urn)
    _add(feed, "title", title)
    _add(feed, "updated", rfc3339(max((each.item.detected for each in found), default=0)))
    SubElement(feed, "link", rel="self", href=self_url)
    SubElement(feed, "link", rel="alternate", type="text/html", href="./")
    feed.extend(_entry(each, installation, last_legacy_seq) for each in found)
    body: bytes = tostring(feed, encoding="utf-8", xml_declaration=True)
    return body


def _entry(report: ItemReport, installation: UUID, last_legacy_seq: int) -> Element:
    item = report.item
    entry = Element("entry")
    # A target's name may change, and a page may go through the same change twice.
    name = f"{item.target_id} {item.detected!r} {item.id}"
    if report.seq <= last_legacy_seq:  # keep the id that readers have seen
        _add(entry, "id", uuid5(NAMESPACE_URL, f"adaptive-monitor {name}").urn)
    else:
        _add(entry, "id", uuid5(installation, name).urn)
    _add(entry, "title", item.title or item.id)
    _add(entry, "updated", rfc3339(item.detected))
    if item.published is not None:
        _add(entry, "published", rfc3339(item.published))
    _add(SubElement(entry, "author"), "name", report.target_title or report.target)
    SubElement(entry, "category", term=printable(report.group))
    if link := web_link(item.url):
        SubElement(entry, "link", rel="alternate", href=link)
    if item.summary or not link:  # Atom requires content in an entry that has no link
        _add(entry, "content", item.summary or item.title)
    return entry


def _add(parent: Element, tag: str, text: str | None) -> None:
    SubElement(parent, tag).text = printable(text or "")

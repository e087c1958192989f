"""/feed.atom: the latest items as an Atom feed (RFC 4287), all of it plain text."""

import asyncio
import hashlib
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

from aiohttp import web

from monitor.storage.item_log import ItemQuery, ItemReport, latest_items
from monitor.storage.meta import installation_id, last_seq_before_upgrade
from monitor.text import printable
from monitor.times import rfc3339
from monitor.web.rendering import relative_url, web_link
from monitor.web.request import REPORTS, Parameters

_DEFAULT_ENTRIES = 100
_MOST_ENTRIES = 500


@dataclass(frozen=True, slots=True)
class _Ids:
    """Atom ids that no other installation has."""

    installation: uuid.UUID
    last_seq_before_upgrade: int

    def of_feed(self, self_url: str) -> str:
        return uuid.uuid5(self.installation, self_url).urn

    def of_entry(self, report: ItemReport) -> str:
        # The target's id is used because its name may change. The time is needed because a page
        # may go through the same change twice.
        name = f"{report.item.target_id} {report.item.detected!r} {report.item.id}"
        if report.seq <= self.last_seq_before_upgrade:  # keep the legacy id that readers have seen
            return uuid.uuid5(uuid.NAMESPACE_URL, f"adaptive-monitor {name}").urn
        return uuid.uuid5(self.installation, name).urn


async def atom(request: web.Request) -> web.Response:
    reports, query = request.app[REPORTS], Parameters(request)
    limit = query.number("limit", _DEFAULT_ENTRIES, 1, _MOST_ENTRIES)
    target, group = await query.target("target", retired=True), query.text("group")
    target_id = target.id if target else None
    wanted = ItemQuery(target_id, group, configured_only=not target, announced_only=True)
    found = await latest_items(reports, wanted, limit)
    # Links are relative, so they work behind any proxy and never depend on the Host header.
    self_url = relative_url("feed.atom", group=group, target=target and target.definition.name)
    target_title = (target.title or target.definition.name) if target else None
    title = ": ".join(filter(None, ("adaptive-monitor", group, target_title)))
    ids = _Ids(
        await installation_id(reports.database), await last_seq_before_upgrade(reports.database)
    )
    body = await asyncio.to_thread(_document, found, self_url, title, ids)
    etag = hashlib.blake2b(body, digest_size=16).hexdigest()
    headers = {"ETag": f'"{etag}"', "Cache-Control": "private, no-cache"}
    if any(sent.value in (etag, "*") for sent in request.if_none_match or ()):
        return web.Response(status=304, headers=headers)
    return web.Response(
        body=body, content_type="application/atom+xml", charset="utf-8", headers=headers
    )


def _document(found: Sequence[ItemReport], self_url: str, title: str, ids: _Ids) -> bytes:
    feed = Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _add(feed, "id", ids.of_feed(self_url))
    _add(feed, "title", title)
    _add(feed, "updated", rfc3339(max((each.item.detected for each in found), default=0)))
    SubElement(feed, "link", rel="self", href=self_url)
    SubElement(feed, "link", rel="alternate", type="text/html", href="./")
    feed.extend(_entry(each, ids) for each in found)
    body: bytes = tostring(feed, encoding="utf-8", xml_declaration=True)
    return body


def _entry(report: ItemReport, ids: _Ids) -> Element:
    item = report.item
    entry = Element("entry")
    _add(entry, "id", ids.of_entry(report))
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

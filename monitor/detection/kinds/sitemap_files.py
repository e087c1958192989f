"""Read one file of a sitemap: a list of URLs in XML or plain text, or an index of other files."""

import re
from typing import NamedTuple

from lxml.etree import _Element

from monitor.detection import block_pages
from monitor.detection.context import ParseContext
from monitor.detection.formats import xmltext
from monitor.detection.formats.addresses import is_web
from monitor.detection.limits import check_entries
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.types import DetectionError

ROOTS = ("urlset", "sitemapindex")

_ENTRY = re.compile(rb"<(?:[\w.-]{1,40}+:)?(?:url|sitemap)[\s>]")


class Contents(NamedTuple):
    entries: list[Entry]
    is_index: bool = False


def read(context: ParseContext) -> Contents:
    if context.root and context.root.name in ROOTS:
        return Contents(_from_xml(context, context.root), context.root.name == "sitemapindex")
    if (entries := from_text(context)) is None:
        raise block_pages.instead_of("a sitemap", context)
    return Contents(entries)


def from_text(context: ParseContext) -> list[Entry] | None:
    """One URL a line. A few other lines are passed over."""
    if context.text[:1024].lstrip().startswith(b"<"):
        return None
    check_entries(context.text.count(b"\nhttp"), context.limits)
    lines = [line for line in map(str.strip, context.text.decode().splitlines()) if line]
    entries = [Entry(link=line) for line in lines if is_web(line)]
    check_entries(len(entries), context.limits)
    return entries if 2 * len(entries) > sum(not line.startswith("#") for line in lines) else None


def _from_xml(context: ParseContext, root: xmltext.Root) -> list[Entry]:
    xml = xmltext.extract(context.text, root)
    count = len(_ENTRY.findall(xml))
    check_entries(count, context.limits)
    name = "url" if root.name == "urlset" else "sitemap"
    entries = xmltext.collect(xml, name, _entry)
    if entries is None:
        entries = xmltext.collect(xmltext.mend(xml), name, _entry, recover=True)
    if entries is None:
        raise DetectionError("the sitemap is too broken to read")
    return [entry for entry in entries if entry.link]


def _entry(element: _Element) -> Entry:
    parts: dict[str, str] = {}
    for child in element:
        name = str(child.tag).rpartition("}")[2]
        for part in child if name == "news" else (child,):
            parts.setdefault(str(part.tag).rpartition("}")[2], (part.text or "").strip())
    date = parts.get("publication_date") or parts.get("lastmod", "")
    return Entry("", parts.get("loc", ""), parts.get("title", ""), date)

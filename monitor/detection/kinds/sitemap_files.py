"""Read one file of a sitemap: a list of URLs in XML or plain text, or an index of other files."""

import re
from typing import NamedTuple

from lxml.etree import _Element

from monitor.detection import obstacles
from monitor.detection.case import Case
from monitor.detection.formats import xmltext
from monitor.detection.formats.addresses import is_web
from monitor.detection.identity.entries import Entry
from monitor.detection.limits import check_entries
from monitor.detection.values import DetectionError

ROOTS = ("urlset", "sitemapindex")

_ENTRY = re.compile(rb"<(?:[\w.-]{1,40}+:)?(?:url|sitemap)[\s>]")
_QUICK_ENTRIES = 200


class Contents(NamedTuple):
    entries: list[Entry]
    is_index: bool = False


def read(case: Case) -> Contents:
    if case.root and case.root.name in ROOTS:
        return Contents(_from_xml(case, case.root), case.root.name == "sitemapindex")
    if (entries := from_text(case)) is None:
        raise obstacles.instead_of("a sitemap", case)
    return Contents(entries)


def from_text(case: Case) -> list[Entry] | None:
    """One URL a line. A few other lines are passed over."""
    if case.text[:1024].lstrip().startswith(b"<"):
        return None
    case.costly(case.text.count(b"\n") > _QUICK_ENTRIES)
    check_entries(case.text.count(b"\nhttp"), case.limits)
    lines = [line for line in map(str.strip, case.text.decode().splitlines()) if line]
    entries = [Entry(link=line) for line in lines if is_web(line)]
    check_entries(len(entries), case.limits)
    return entries if 2 * len(entries) > sum(not line.startswith("#") for line in lines) else None


def _from_xml(case: Case, root: xmltext.Root) -> list[Entry]:
    case.costly(b"<!ENTITY" in case.text[: root.start])
    xml = xmltext.extract(case.text, root)
    count = len(_ENTRY.findall(xml))
    check_entries(count, case.limits)
    case.costly(count > _QUICK_ENTRIES or xml.count(b"<") > 10 * _QUICK_ENTRIES)
    name = "url" if root.name == "urlset" else "sitemap"
    entries = xmltext.collect(xml, name, _entry)
    if entries is None:
        case.costly()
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

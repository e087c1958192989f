"""Kind `sitemap`: each new URL is an item.

An index is read in rounds, one file a probe. A round starts at the configured address, visits the
files that may have changed, and returns. A failed probe never reaches this module, and after one
the daemon goes back to the configured address. So if that address arrives when a file was asked
for, the file has failed.
"""

import re
from dataclasses import replace

from lxml.etree import _Element

from monitor.detection import limits
from monitor.detection.blocked.detect import wrong_document
from monitor.detection.context import ParseContext
from monitor.detection.delay import Window
from monitor.detection.formats import xmltext
from monitor.detection.formats.urls import address_hash, canonical_parts, fetchable, is_web
from monitor.detection.kinds.sitemap_memory import ROOT, File, SitemapMemory
from monitor.detection.lists import items
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.identify import Identity, Unseen
from monitor.detection.memory import Layout, decode, digest
from monitor.detection.types import DetectionError, Explanation, Finding, Follow, LimitExceeded
from monitor.target import Kind

_ENTRY = re.compile(rb"<(?:[\w.-]{1,40}+:)?(?:url|sitemap)[\s>]")
_NO_ITEMS = Finding(Kind.SITEMAP, None)


def examine(context: ParseContext) -> Finding:
    document = context.document
    site = decode(context.previous.memory, Layout.SITEMAP, SitemapMemory.read)
    restart = site is None or context.previous.edited
    if site is None or restart:
        site = _ready_for_baseline(context, site)
    was_index = site.is_index
    url = site.requested if document.url == site.requested else ROOT
    if url == ROOT:
        site.root_hash = address_hash(document.url).hex()
    starts_round = site.requested == ROOT
    if starts_round:
        site.since = context.previous.last_success
    elif url == ROOT:
        site.files[site.requested].note_failure(document.received)
    finding = _visit(context, site, url)
    if starts_round:
        for address, file in site.files.items():
            file.due = address != ROOT and file.needs_reading(document.received)
    follow = _next_file(context, site)
    memory = site.write()
    return replace(
        finding,
        memory=None if memory == context.previous.memory else memory,
        follow=follow if was_index or site.is_index else None,
        discovery_only=not restart and url == ROOT and follow.urgent,
    )


def explain(context: ParseContext, why: str) -> Explanation:
    entries = _read(context)
    if _is_index(context):
        return Explanation(Kind.SITEMAP, why, files=tuple(_lastmod_by_file(context, entries)))
    unseen = [_unseen(entry) for entry in _by_hash(entries).values()]
    return Explanation(Kind.SITEMAP, why, items.explain(context, unseen))


# The steps of a round


def _ready_for_baseline(context: ParseContext, old: SitemapMemory | None) -> SitemapMemory:
    """A memory with no files. It still knows the URLs from before an edit."""
    site = SitemapMemory(files={ROOT: File(needs_baseline=True)})
    if context.previous.edited:
        site.edited_at = context.previous.last_success
    if old:
        site.removed = old.removed + b"".join(file.hashes for file in old.files.values())
    return site


def _visit(context: ParseContext, site: SitemapMemory, url: str) -> Finding:
    document, file, finding = context.document, site.files[url], _NO_ITEMS
    if document.status != 304:
        entries = _read(context)
        if _is_index(context):
            _record_index(context, site, url, entries)
        elif entries:
            finding = _record_urls(context, site, url, entries)
        file.needs_baseline = False
        if site.is_index:  # for a single file, the daemon keeps the validators
            file.etag, file.last_modified = document.etag, document.last_modified
            if file.is_stale(document.received) or url != ROOT:
                file.read_at = document.received
    elif not file.read_at and file.needs_baseline:
        raise DetectionError("the server answered 304 for a sitemap that was never read")
    file.due, file.read_lastmod, file.failing_since = False, file.lastmod, None
    return finding


def _record_index(
    context: ParseContext, site: SitemapMemory, url: str, entries: list[Entry]
) -> None:
    index, listed = site.files[url], _lastmod_by_file(context, entries)
    if index.depth >= limits.INDEX_DEPTH:
        raise LimitExceeded(f"sitemap indexes nest past the limit of {limits.INDEX_DEPTH} levels")
    if not listed:
        return  # an empty index may be a passing fault, so its files are kept
    site.set_hashes(index, [])
    site.drop(site.listed_by({url}) - listed.keys())
    for address, lastmod in listed.items():
        if address_hash(address).hex() == site.root_hash:
            continue
        file = site.files.setdefault(address, File(url, index.depth + 1, index.needs_baseline))
        if file.parent == url:
            file.lastmod = lastmod
            # A nested index is read in the middle of a round, so its files join that round.
            if url != ROOT and file.needs_reading(context.document.received):
                file.due = True
    if len(site.files) > limits.INDEX_FILES + 1:
        raise LimitExceeded(f"the sitemap index is past the limit of {limits.INDEX_FILES} files")


def _record_urls(
    context: ParseContext, site: SitemapMemory, url: str, entries: list[Entry]
) -> Finding:
    file, by_hash = site.files[url], _by_hash(entries)
    site.drop(site.listed_by({url}))  # in case it was an index until now
    new_hashes = site.set_hashes(file, list(by_hash))
    most = limits.INDEX_ENTRIES * context.limits.entries
    if site.count_urls() > most:
        raise LimitExceeded(f"the sitemap's files hold more than {most} URLs (limits.entries)")
    unseen = [_unseen(entry) for key, entry in by_hash.items() if key in new_hashes]
    found = items.sort_by_date(items.make_items(context, unseen))
    if not file.needs_baseline:
        return Finding(Kind.SITEMAP, None, items.with_delays(found, Window.of(context, site.since)))
    if site.edited_at is None:
        return Finding(Kind.SITEMAP, None, baseline=items.without_delays(found))
    window = Window.of(context, site.edited_at)
    return Finding(Kind.SITEMAP, None, *items.split_after_edit(found, len(by_hash), window))


def _next_file(context: ParseContext, site: SitemapMemory) -> Follow:
    """Choose what to request next. Failing files go last, since a failure causes a back-off."""
    due = [url for url, file in site.files.items() if file.due]
    site.requested = min(
        due, key=lambda url: site.files[url].failing_since is not None, default=ROOT
    )
    if site.requested == ROOT:
        site.since = None
        site.prune(context.limits.identities)
    file = site.files[site.requested]
    if file.is_stale(context.document.received):
        return Follow(site.requested, urgent=bool(due))
    return Follow(site.requested, file.etag, file.last_modified, urgent=bool(due))


def _lastmod_by_file(context: ParseContext, entries: list[Entry]) -> dict[str, str]:
    pairs = ((fetchable(entry.link, context.document.base_url), entry.date) for entry in entries)
    return {address: lastmod[:100] for address, lastmod in pairs if address}


def _by_hash(entries: list[Entry]) -> dict[bytes, Entry]:
    return {digest("".join(canonical_parts(entry.link))): entry for entry in entries}


def _unseen(entry: Entry) -> Unseen:
    return Unseen(entry._replace(title=entry.title or entry.link), Identity.LINK)


# Reading one file


def read_plain_text(context: ParseContext) -> list[Entry] | None:
    """Read a sitemap that has one URL a line. None unless most of its lines are URLs."""
    if context.text[:1024].lstrip().startswith(b"<"):
        return None
    limits.check_entries(context.text.count(b"\nhttp"), context.limits)
    lines = [line for line in map(str.strip, context.text.decode().splitlines()) if line]
    entries = [Entry(link=line) for line in lines if is_web(line)]
    limits.check_entries(len(entries), context.limits)
    return entries if 2 * len(entries) > sum(not line.startswith("#") for line in lines) else None


def _is_index(context: ParseContext) -> bool:
    return context.root is not None and context.root.name == "sitemapindex"


def _read(context: ParseContext) -> list[Entry]:
    """The URLs in the document, or the files if it is an index."""
    if context.root and context.root.name in ("urlset", "sitemapindex"):
        return _read_xml(context, context.root)
    if (entries := read_plain_text(context)) is None:
        raise wrong_document("a sitemap", context)
    return entries


def _read_xml(context: ParseContext, root: xmltext.Root) -> list[Entry]:
    xml = xmltext.extract(context.text, root)
    limits.check_entries(len(_ENTRY.findall(xml)), context.limits)
    tag = "url" if root.name == "urlset" else "sitemap"
    entries = xmltext.collect(xml, tag, _entry)
    if entries is None:
        entries = xmltext.collect(xmltext.repair(xml), tag, _entry, recover=True)
    if entries is None:
        raise DetectionError("the sitemap is too broken to read")
    return [entry for entry in entries if entry.link]


def _entry(element: _Element) -> Entry:
    """A news sitemap adds a title and a publication date, inside a <news> element."""
    parts: dict[str, str] = {}
    for child in element:
        name = str(child.tag).rpartition("}")[2]
        for part in child if name == "news" else (child,):
            parts.setdefault(str(part.tag).rpartition("}")[2], (part.text or "").strip())
    date = parts.get("publication_date") or parts.get("lastmod", "")
    return Entry("", parts.get("loc", ""), parts.get("title", ""), date)

"""Kind `sitemap`: each new URL is an item.

An index is read in rounds, one file a probe. A round starts at the configured address, visits the
files that may have changed, and returns. A failed probe never reaches this module, and after one
the daemon goes back to the configured address. So if that address arrives when a file was asked
for, the file has failed.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from itertools import islice

from lxml.etree import _Element

from monitor.detection import limits
from monitor.detection.blocked.detect import wrong_document
from monitor.detection.context import ParseContext
from monitor.detection.formats import xmltext
from monitor.detection.formats.dates import Quality, read_date
from monitor.detection.formats.urls import address_hash, canonical_parts, fetchable, is_web
from monitor.detection.lists import items
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.identify import Identity, Unseen
from monitor.detection.memory import Layout, decode, digest, encode, pack_json, unpack_json
from monitor.detection.types import DetectionError, Explanation, Finding, Follow, LimitExceeded
from monitor.target import Kind
from monitor.times import DAY, HOUR

ROOT = ""  # stands for the configured address, which is not stored because it may hold a secret

_REREAD = DAY  # a file is read in full this often, whatever its lastmod and validators say
_HASH_SIZE = 8
_LENGTH = struct.Struct("<I")
_ENTRY = re.compile(rb"<(?:[\w.-]{1,40}+:)?(?:url|sitemap)[\s>]")


@dataclass(slots=True)
class File:
    """One file of a sitemap. The fields are stored by position."""

    parent: str = ROOT  # the index that lists it
    depth: int = 0
    needs_baseline: bool = False  # it has not been read yet, and its first URLs are not news
    due: bool = False  # it is still to be read in this round
    lastmod: str = ""  # as its index gives it now
    read_lastmod: str = ""  # as its index gave it when the file was last read
    read_at: float = 0.0  # when it was last read in full, and not as a 304
    etag: str | None = None
    last_modified: str | None = None
    failing_since: float | None = None
    failed_at: float = 0.0
    hashes: bytes = b""  # of its URLs

    def needs_reading(self, now: float) -> bool:
        if self.failing_since is not None:
            # The longer it has been failing, the longer it is left alone.
            pause = min(_REREAD, (self.failed_at - self.failing_since) / 2)
            return abs(now - self.failed_at) >= pause
        date = read_date(self.read_lastmod)
        if self.is_stale(now) or date.instant is None:
            return True
        # A lastmod may be only a day, so a change soon after it would not show in it.
        margin = 2 if date.exact else 2 * DAY if date.quality is Quality.DATE_ONLY else 12 * HOUR
        return abs(self.read_at - date.instant) < margin

    def is_stale(self, now: float) -> bool:
        """Whether it must be read in full, without validators."""
        return self.lastmod != self.read_lastmod or abs(now - self.read_at) >= _REREAD


_JSON_FIELDS = [each.name for each in fields(File) if each.name != "hashes"]


@dataclass(slots=True)
class SitemapMemory:
    """Stored as a JSON header, followed by the hashes of each file and then by `removed`."""

    root_hash: str = ""  # of the configured address
    requested: str = ROOT  # the file that the next probe is to fetch
    since: float | None = None  # the last successful probe before this round
    edited_at: float | None = None  # the last successful probe before the target was edited
    files: dict[str, File] = field(default_factory=dict)
    removed: bytes = b""  # hashes of the URLs that have left a file, the latest last

    @classmethod
    def read(cls, data: bytes) -> "SitemapMemory":
        start = _LENGTH.size + _LENGTH.unpack_from(data)[0]
        *header, rows = unpack_json(data[_LENGTH.size : start])
        site = cls(*header)
        for url, size, *values in rows:
            file = site.files[url] = File(*values)
            file.hashes, start = data[start : start + size], start + size
        site.removed = data[start:]
        if start > len(data) or len(site.removed) % _HASH_SIZE or site.requested not in site.files:
            raise ValueError("the sitemap's memory is damaged")
        return site

    def write(self) -> bytes:
        rows = [
            [url, len(file.hashes), *(getattr(file, name) for name in _JSON_FIELDS)]
            for url, file in self.files.items()
        ]
        header = pack_json([self.root_hash, self.requested, self.since, self.edited_at, rows])
        hashes = (file.hashes for file in self.files.values())
        return encode(Layout.SITEMAP, _LENGTH.pack(len(header)), header, *hashes, self.removed)

    @property
    def is_index(self) -> bool:
        return len(self.files) > 1

    def listed_by(self, indexes: set[str]) -> set[str]:
        return {url for url, file in self.files.items() if url != ROOT and file.parent in indexes}

    def set_hashes(self, file: File, hashes: list[bytes]) -> set[bytes]:
        """Record the URLs that a file has now. Returns those that no file is known to have had."""
        now, before = set(hashes), list(_split(file.hashes))
        unseen = now.difference(before)
        if returned := unseen.intersection(_split(self.removed) if unseen else ()):
            self.removed = b"".join(each for each in _split(self.removed) if each not in returned)
            unseen -= returned
        for other in self.files.values():
            if unseen and other is not file:
                unseen.difference_update(_split(other.hashes))
        self.removed += b"".join(each for each in before if each not in now)
        file.hashes = b"".join(sorted(now))
        return unseen

    def drop(self, urls: set[str]) -> None:
        """Forget these files, and the files that they list. Their URLs stay known."""
        while urls:
            self.removed += b"".join(self.files.pop(url).hashes for url in sorted(urls))
            urls = self.listed_by(urls)

    def prune(self, capacity: int) -> None:
        """Keep only the URLs that left most recently.

        Call it only between rounds: until then, a URL that left one file may turn up in the next.
        """
        if len(self.removed) > capacity * _HASH_SIZE:
            latest_first = dict.fromkeys(reversed(list(_split(self.removed))))
            for file in self.files.values():
                for each in _split(file.hashes):
                    latest_first.pop(each, None)
            self.removed = b"".join(reversed(list(islice(latest_first, capacity))))


def _split(hashes: bytes) -> Iterator[bytes]:
    return (each for (each,) in struct.iter_unpack(f"{_HASH_SIZE}s", hashes))


# The steps of a round


def examine(context: ParseContext) -> Finding:
    document = context.document
    stored = decode(context.previous.memory, Layout.SITEMAP, SitemapMemory.read)
    site = stored if stored and not context.previous.edited else _restart(context, stored)
    was_index = site.is_index
    url = site.requested if document.url == site.requested else ROOT
    if url == ROOT:
        site.root_hash = address_hash(document.url).hex()
    starts_round = site.requested == ROOT
    if starts_round:
        site.since = context.previous.last_success
    elif url == ROOT:
        failed = site.files[site.requested]
        failed.due, failed.failed_at = False, document.received
        if failed.failing_since is None:
            failed.failing_since = document.received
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
        discovery_only=site is stored and url == ROOT and follow.urgent,
    )


def explain(context: ParseContext, why: str) -> Explanation:
    entries = _read(context)
    if _is_index(context):
        return Explanation(Kind.SITEMAP, why, files=tuple(_lastmod_by_file(context, entries)))
    unseen = [_unseen(entry) for entry in _by_hash(entries).values()]
    return Explanation(Kind.SITEMAP, why, items.explain(context, unseen))


def _restart(context: ParseContext, old: SitemapMemory | None) -> SitemapMemory:
    """A memory with no files. It still knows the URLs from before an edit."""
    site = SitemapMemory(files={ROOT: File(needs_baseline=True)})
    if context.previous.edited:
        site.edited_at = context.previous.last_success
    if old:
        site.removed = old.removed + b"".join(file.hashes for file in old.files.values())
    return site


def _visit(context: ParseContext, site: SitemapMemory, url: str) -> Finding:
    document, file, finding = context.document, site.files[url], Finding(Kind.SITEMAP, None)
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
    if sum(len(each.hashes) for each in site.files.values()) > most * _HASH_SIZE:
        raise LimitExceeded(f"the sitemap's files hold more than {most} URLs (limits.entries)")
    unseen = [_unseen(entry) for key, entry in by_hash.items() if key in new_hashes]
    found = items.sort_by_date(items.make_items(context, unseen))
    if not file.needs_baseline:
        return Finding(Kind.SITEMAP, None, items.with_delays(found, context.window(site.since)))
    if site.edited_at is None:
        return Finding(Kind.SITEMAP, None, baseline=items.without_delays(found))
    window = context.window(site.edited_at)
    return Finding(Kind.SITEMAP, None, *items.split_after_edit(found, len(by_hash), window))


def _next_file(context: ParseContext, site: SitemapMemory) -> Follow:
    """Choose what to request next. Failing files go last, since a failure causes a back-off."""
    due = [url for url, file in site.files.items() if file.due]
    working = [url for url in due if site.files[url].failing_since is None]
    site.requested = (working or due or [ROOT])[0]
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
    root = context.root
    if not root or root.name not in ("urlset", "sitemapindex"):
        if (entries := read_plain_text(context)) is None:
            raise wrong_document("a sitemap", context)
        return entries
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

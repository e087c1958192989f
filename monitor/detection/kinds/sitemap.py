"""Kind `sitemap`: each new URL is an item.

An index is walked in rounds, one file a probe. A round starts at the configured address, visits
the files that may have changed, and returns. A probe that fails leaves no trace here, and the
daemon goes back to the configured address. So a file has failed when that address comes in its
place.
"""

from dataclasses import replace

from monitor.detection import limits
from monitor.detection.context import ParseContext
from monitor.detection.delay import Window
from monitor.detection.formats.addresses import address_hash, essence, fetchable
from monitor.detection.kinds import sitemap_files
from monitor.detection.kinds.sitemap_memory import KEY, ROOT, File, Site
from monitor.detection.lists import items
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.identify import Identity, Unseen
from monitor.detection.memory import Layout, decode, digest
from monitor.detection.types import DetectionError, Explanation, Finding, Follow, LimitExceeded
from monitor.target import Kind

_NOTHING = Finding(Kind.SITEMAP, None)


def examine(context: ParseContext) -> Finding:
    site = decode(context.past.memory, Layout.SITEMAP, Site.read)
    settled = site is not None and not context.past.edited
    if site is None or not settled:
        site = _fresh_start(context, site)
    was_index = len(site.files) > 1
    url = site.asked if context.document.url == site.asked else ROOT
    if url == ROOT:
        site.root = address_hash(context.document.url).hex()
    resumed = url != site.asked
    if resumed:
        _give_up(site.files[site.asked], context.document.received)
    elif url == ROOT:
        site.since = context.past.last_success
    finding = _visit(context, site, url)
    if url == ROOT and not resumed:
        for address, file in site.files.items():
            file.due = address != ROOT and file.wants_reading(context.document.received)
    follow = _next_step(context, site)
    memory = site.write()
    return replace(
        finding,
        memory=None if memory == context.past.memory else memory,
        follow=follow if was_index or len(site.files) > 1 else None,
        discovery_only=settled and url == ROOT and follow.urgent,
    )


def explain(context: ParseContext, why: str) -> Explanation:
    contents = sitemap_files.read(context)
    if contents.is_index:
        return Explanation(Kind.SITEMAP, why, files=tuple(_listed(context, contents.entries)))
    unseen = [_unseen(entry) for entry in _by_key(contents.entries).values()]
    return Explanation(Kind.SITEMAP, why, items.explained(context, unseen))


def _fresh_start(context: ParseContext, old: Site | None) -> Site:
    site = Site(files={ROOT: File(baseline=True)})
    if context.past.edited:
        site.edited_at = context.past.last_success
    if old:
        site.gone = old.gone + b"".join(file.keys for file in old.files.values())
    return site


def _give_up(file: File, now: float) -> None:
    file.due, file.failed_at = False, now
    if file.failing_since is None:
        file.failing_since = now


def _visit(context: ParseContext, site: Site, url: str) -> Finding:
    document, file, finding = context.document, site.files[url], _NOTHING
    if document.status != 304:
        contents = sitemap_files.read(context)
        if contents.is_index:
            _take_index(context, site, url, contents.entries)
        else:
            finding = _take_urls(context, site, url, contents.entries)
        file.baseline = False
        if url != ROOT or len(site.files) > 1:  # a lone file has no use for these
            file.etag, file.last_modified = document.etag, document.last_modified
            if file.is_stale(document.received) or url != ROOT:
                file.read_at = document.received
    elif not file.read_at and file.baseline:
        raise DetectionError("the server answered 304 for a sitemap that was never read")
    file.due, file.lastmod, file.failing_since = False, file.listed, None
    return finding


def _take_index(context: ParseContext, site: Site, url: str, entries: list[Entry]) -> None:
    index, listed = site.files[url], _listed(context, entries)
    if index.depth >= limits.INDEX_DEPTH:
        raise LimitExceeded(f"sitemap indexes nest past the limit of {limits.INDEX_DEPTH} levels")
    if not listed:
        return  # an empty answer is no reason to forget anything
    site.replace_keys(index, [])
    site.drop({u for u, file in site.files.items() if u and file.parent == url} - listed.keys())
    for address, lastmod in listed.items():
        if address_hash(address).hex() != site.root:
            file = site.files.setdefault(address, File(url, index.depth + 1, index.baseline))
            if file.parent == url:
                file.listed = lastmod
                file.due = file.due or (
                    url != ROOT and file.wants_reading(context.document.received)
                )
    if len(site.files) > limits.INDEX_FILES + 1:
        raise LimitExceeded(f"the sitemap index is past the limit of {limits.INDEX_FILES} files")


def _listed(context: ParseContext, entries: list[Entry]) -> dict[str, str]:
    addresses = (
        (fetchable(entry.link, context.document.base_url), entry.date) for entry in entries
    )
    return {address: lastmod[:100] for address, lastmod in addresses if address}


def _take_urls(context: ParseContext, site: Site, url: str, entries: list[Entry]) -> Finding:
    if not entries:
        return _NOTHING
    file, by_key = site.files[url], _by_key(entries)
    site.drop({address for address, other in site.files.items() if address and other.parent == url})
    keys = site.replace_keys(file, list(by_key))
    most = limits.INDEX_ENTRIES * context.limits.entries
    if sum(len(other.keys) for other in site.files.values()) > most * KEY:
        raise LimitExceeded(f"the sitemap's files hold more than {most} URLs (limits.entries)")
    unseen = [_unseen(entry) for key, entry in by_key.items() if key in keys]
    found = items.oldest_first(items.make_items(context, unseen))
    if not file.baseline:
        return Finding(Kind.SITEMAP, None, items.timed(found, Window.of(context, site.since)))
    if site.edited_at is None:
        return Finding(Kind.SITEMAP, None, baseline=items.untimed(found))
    window = Window.of(context, site.edited_at)
    return Finding(Kind.SITEMAP, None, *items.after_edit(found, len(by_key), window))


def _by_key(entries: list[Entry]) -> dict[bytes, Entry]:
    return {digest("".join(essence(entry.link))): entry for entry in entries}


def _unseen(entry: Entry) -> Unseen:
    return Unseen(entry._replace(title=entry.title or entry.link), Identity.LINK)


def _next_step(context: ParseContext, site: Site) -> Follow:
    """Files that have been failing go last, because a failure makes the daemon back off."""
    due = [url for url, file in site.files.items() if file.due]
    site.asked = min(due, key=lambda url: site.files[url].failing_since is not None, default=ROOT)
    if site.asked == ROOT:
        site.since = None
        site.prune(context.limits.identities)
    file = site.files[site.asked]
    if file.is_stale(context.document.received):
        return Follow(site.asked, urgent=bool(due))
    return Follow(site.asked, file.etag, file.last_modified, urgent=bool(due))

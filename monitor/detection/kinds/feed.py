"""Kind `feed`: RSS, Atom, RDF and JSON Feed, or a page that advertises one."""

import re
from dataclasses import replace

from monitor.detection import block_pages, listing
from monitor.detection.context import ParseContext
from monitor.detection.formats import feed_fast, feed_json, feed_lenient, markup, xmltext
from monitor.detection.formats.addresses import spelling
from monitor.detection.formats.feed_parts import Feed
from monitor.detection.identity.seen import NOWHERE, Discovery, SeenItems
from monitor.detection.limits import check_entries
from monitor.detection.memory import digest
from monitor.detection.values import Explanation, Finding, Follow
from monitor.target import Kind

ROOTS = ("rss", "feed", "rdf")

_ENTRY = re.compile(rb"<(?:[\w.-]{1,40}+:)?(?:item|entry)[\s/>]", re.I)
_QUICK_TAGS = 6000  # a tag takes four bytes or more, so a short feed needs no count


def examine(context: ParseContext) -> Finding:
    seen = listing.recall_seen(context)
    feed = _read(context)
    if feed is None:
        return _discover(context, seen)
    discovery = seen.discovery
    if discovery.page != NOWHERE:
        here = _address_hash(context.document.url)
        direct = here == discovery.page or (context.past.edited and here != discovery.feed)
        seen = replace(
            seen, discovery=Discovery() if direct else discovery._replace(diverted=False)
        )
    finding = listing.find(
        context, Kind.FEED, feed.entries, seen, edited=seen.discovery != discovery
    )
    if feed.ttl.isdecimal() and len(feed.ttl) < 10:
        return replace(finding, fresh_for=60.0 * int(feed.ttl))
    return finding


def explain(context: ParseContext, why: str) -> Explanation:
    feed = _read(context)
    if feed is None:
        return Explanation(Kind.FEED, why, feeds=_advertised(context))
    return Explanation(Kind.FEED, why, listing.explain(context, feed.entries))


def _read(context: ParseContext) -> Feed | None:
    if context.opens_as_json:
        return feed_json.read(context.json)
    if not context.root or context.root.name not in ROOTS:
        return None
    context.require_worker(b"<!ENTITY" in context.text[: context.root.start])
    xml, atom = xmltext.extract(context.text, context.root), context.root.name == "feed"
    context.require_worker(len(xml) > 4 * _QUICK_TAGS and xml.count(b"<") > _QUICK_TAGS)
    count = count_entries(xml)
    check_entries(count, context.limits)
    context.require_worker(count > listing.QUICK_ENTRIES)
    tree = xmltext.parse(xml)
    if tree is None:
        context.require_worker()
        xml = xmltext.mend(xml)
        tree = xmltext.parse(xml)
    if tree is not None and (feed := feed_fast.read(tree, xml, count, atom=atom)):
        return feed
    context.require_worker()
    del tree
    return feed_lenient.read(xml, context.document.base_url, atom=atom)


def count_entries(xml: bytes) -> int:
    """An upper bound that needs no parsing."""
    return len(_ENTRY.findall(xml))


def _address_hash(url: str) -> bytes:
    return digest(spelling(url))


def _advertised(context: ParseContext) -> tuple[str, ...]:
    """The other addresses that a page offers as its feed. With none, it is an error."""
    if context.is_html and not block_pages.find(context):
        own = {_address_hash(context.document.url), _address_hash(context.document.base_url)}
        feeds = markup.advertised_feeds(context.html, context.document.base_url)
        if feeds := tuple(url for url in feeds if _address_hash(url) not in own):
            return feeds
    raise block_pages.instead_of("a feed", context)


def _discover(context: ParseContext, seen: SeenItems) -> Finding:
    """Only the configured address may point to a feed, and only if it never was one itself."""
    here, discovery = _address_hash(context.document.url), seen.discovery
    first_visit = context.past.edited or (not seen.started and discovery.page == NOWHERE)
    if here != discovery.page and (not first_visit or here == discovery.feed):
        raise block_pages.instead_of("a feed", context)
    feeds = _advertised(context)
    url = next((url for url in feeds if _address_hash(url) == discovery.feed), feeds[0])
    diverted = discovery.diverted or (seen.started and _address_hash(url) != discovery.feed)
    memory = replace(seen, discovery=Discovery(here, _address_hash(url), diverted)).write()
    changed = memory != context.past.memory
    return Finding(Kind.FEED, memory if changed else None, follow=Follow(url), discovery_only=True)

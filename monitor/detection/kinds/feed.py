"""Kind `feed`: RSS, Atom, RDF and JSON Feed, or a page that advertises one."""

import re
from dataclasses import replace

from monitor.detection import block_pages, listing
from monitor.detection.context import ParseContext
from monitor.detection.formats import feed_fast, feed_json, feed_lenient, markup, xmltext
from monitor.detection.formats.addresses import spelling
from monitor.detection.formats.feed_parts import Feed
from monitor.detection.identity.seen import NOWHERE, Route, SeenItems
from monitor.detection.limits import check_entries
from monitor.detection.memory import digest
from monitor.detection.values import Explanation, Finding, Follow
from monitor.target import Kind

ROOTS = ("rss", "feed", "rdf")

_ENTRY = re.compile(rb"<(?:[\w.-]{1,40}+:)?(?:item|entry)[\s/>]", re.I)
_QUICK_TAGS = 6000  # a tag takes four bytes or more, so a short feed needs no count


def examine(context: ParseContext) -> Finding:
    ledger = listing.recall_ledger(context)
    feed = _read(context)
    if feed is None:
        return _signpost(context, ledger)
    route = ledger.route
    if route.page != NOWHERE:
        here = _place(context.document.url)
        direct = here == route.page or (context.past.edited and here != route.feed)
        ledger = replace(ledger, route=Route() if direct else route._replace(diverted=False))
    finding = listing.find(context, Kind.FEED, feed.entries, ledger, edited=ledger.route != route)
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
    context.costly(b"<!ENTITY" in context.text[: context.root.start])
    xml, atom = xmltext.extract(context.text, context.root), context.root.name == "feed"
    context.costly(len(xml) > 4 * _QUICK_TAGS and xml.count(b"<") > _QUICK_TAGS)
    count = count_entries(xml)
    check_entries(count, context.limits)
    context.costly(count > listing.QUICK_ENTRIES)
    tree = xmltext.parse(xml)
    if tree is None:
        context.costly()
        xml = xmltext.mend(xml)
        tree = xmltext.parse(xml)
    if tree is not None and (feed := feed_fast.read(tree, xml, count, atom=atom)):
        return feed
    context.costly()
    del tree
    return feed_lenient.read(xml, context.document.base_url, atom=atom)


def count_entries(xml: bytes) -> int:
    """An upper bound that needs no parsing."""
    return len(_ENTRY.findall(xml))


def _place(url: str) -> bytes:
    return digest(spelling(url))


def _advertised(context: ParseContext) -> tuple[str, ...]:
    """The other addresses that a page offers as its feed. With none, it is an error."""
    if context.is_html and not block_pages.find(context):
        own = {_place(context.document.url), _place(context.document.base_url)}
        feeds = markup.advertised_feeds(context.html, context.document.base_url)
        if feeds := tuple(url for url in feeds if _place(url) not in own):
            return feeds
    raise block_pages.instead_of("a feed", context)


def _signpost(context: ParseContext, ledger: SeenItems) -> Finding:
    """Only the configured address may point to a feed, and only if it never was one itself."""
    here, route = _place(context.document.url), ledger.route
    first_visit = context.past.edited or (not ledger.started and route.page == NOWHERE)
    if here != route.page and (not first_visit or here == route.feed):
        raise block_pages.instead_of("a feed", context)
    feeds = _advertised(context)
    url = next((url for url in feeds if _place(url) == route.feed), feeds[0])
    diverted = route.diverted or (ledger.started and _place(url) != route.feed)
    memory = replace(ledger, route=Route(here, _place(url), diverted)).write()
    changed = memory != context.past.memory
    return Finding(Kind.FEED, memory if changed else None, follow=Follow(url), discovery_only=True)

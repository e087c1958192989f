"""Kind `feed`: RSS, Atom, RDF and JSON Feed, or a page that advertises one."""

import re
from dataclasses import replace

from monitor.detection import listing, obstacles
from monitor.detection.case import Case
from monitor.detection.formats import feed_fast, feed_json, feed_lenient, markup, xmltext
from monitor.detection.formats.addresses import spelling
from monitor.detection.formats.feed_parts import Feed
from monitor.detection.identity.ledger import NOWHERE, Ledger, Route
from monitor.detection.limits import check_entries
from monitor.detection.memory import digest
from monitor.detection.values import Explanation, Finding, Follow
from monitor.target import Kind

ROOTS = ("rss", "feed", "rdf")

_ENTRY = re.compile(rb"<(?:[\w.-]{1,40}+:)?(?:item|entry)[\s/>]", re.I)
_QUICK_TAGS = 6000  # a tag takes four bytes or more, so a short feed needs no count


def examine(case: Case) -> Finding:
    ledger = listing.recall_ledger(case)
    feed = _read(case)
    if feed is None:
        return _signpost(case, ledger)
    route = ledger.route
    if route.page != NOWHERE:
        here = _place(case.document.url)
        direct = here == route.page or (case.past.edited and here != route.feed)
        ledger = replace(ledger, route=Route() if direct else route._replace(diverted=False))
    finding = listing.find(case, Kind.FEED, feed.entries, ledger, edited=ledger.route != route)
    if feed.ttl.isdecimal() and len(feed.ttl) < 10:
        return replace(finding, fresh_for=60.0 * int(feed.ttl))
    return finding


def explain(case: Case, why: str) -> Explanation:
    feed = _read(case)
    if feed is None:
        return Explanation(Kind.FEED, why, feeds=_advertised(case))
    return Explanation(Kind.FEED, why, listing.explain(case, feed.entries))


def _read(case: Case) -> Feed | None:
    if case.opens_as_json:
        return feed_json.read(case.json)
    if not case.root or case.root.name not in ROOTS:
        return None
    case.costly(b"<!ENTITY" in case.text[: case.root.start])
    xml, atom = xmltext.extract(case.text, case.root), case.root.name == "feed"
    case.costly(len(xml) > 4 * _QUICK_TAGS and xml.count(b"<") > _QUICK_TAGS)
    count = count_entries(xml)
    check_entries(count, case.limits)
    case.costly(count > listing.QUICK_ENTRIES)
    tree = xmltext.parse(xml)
    if tree is None:
        case.costly()
        xml = xmltext.mend(xml)
        tree = xmltext.parse(xml)
    if tree is not None and (feed := feed_fast.read(tree, xml, count, atom=atom)):
        return feed
    case.costly()
    del tree
    return feed_lenient.read(xml, case.document.base_url, atom=atom)


def count_entries(xml: bytes) -> int:
    """An upper bound that needs no parsing."""
    return len(_ENTRY.findall(xml))


def _place(url: str) -> bytes:
    return digest(spelling(url))


def _advertised(case: Case) -> tuple[str, ...]:
    """The other addresses that a page offers as its feed. With none, it is an error."""
    if case.is_html and not obstacles.find(case):
        own = {_place(case.document.url), _place(case.document.base_url)}
        feeds = markup.advertised_feeds(case.html, case.document.base_url)
        if feeds := tuple(url for url in feeds if _place(url) not in own):
            return feeds
    raise obstacles.instead_of("a feed", case)


def _signpost(case: Case, ledger: Ledger) -> Finding:
    """Only the configured address may point to a feed, and only if it never was one itself."""
    here, route = _place(case.document.url), ledger.route
    first_visit = case.past.edited or (not ledger.started and route.page == NOWHERE)
    if here != route.page and (not first_visit or here == route.feed):
        raise obstacles.instead_of("a feed", case)
    feeds = _advertised(case)
    url = next((url for url in feeds if _place(url) == route.feed), feeds[0])
    diverted = route.diverted or (ledger.started and _place(url) != route.feed)
    memory = replace(ledger, route=Route(here, _place(url), diverted)).write()
    changed = memory != case.past.memory
    return Finding(Kind.FEED, memory if changed else None, follow=Follow(url), signpost=True)

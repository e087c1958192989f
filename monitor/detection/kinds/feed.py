"""Kind `feed`: RSS, Atom, RDF and JSON Feed, or a document that says where the feed is.

Such a document is either a page that advertises a feed, or RSS's <redirect>. Its finding holds no
items, but sends the next probe to the feed.
"""

from dataclasses import replace

from monitor.detection.blocked.detect import find_block_page, wrong_document
from monitor.detection.context import ParseContext
from monitor.detection.feeds import json_feed, xml_feed
from monitor.detection.feeds.fields import Head, ParsedFeed
from monitor.detection.formats import htmltext
from monitor.detection.formats.urls import address_hash, canonical_parts, fetchable
from monitor.detection.legacy import old_readings
from monitor.detection.lists.compare import compare_list, explain_list, recall_list
from monitor.detection.lists.identity.seen import NO_ADDRESS, Discovery, SeenItems
from monitor.detection.types import DetectionError, Document, Explanation, Finding, Follow
from monitor.target import Kind
from monitor.text import one_line
from monitor.times import MINUTE

ROOTS = ("rss", "feed", "rdf", "redirect")

_TITLE_LENGTH = 200
_MOST_HUBS = 5
# The most that is read on the event loop.
_QUICK_VERSIONS = 600  # of items, in the memory
_QUICK_UPDATES_BODY = 2**15  # bytes, with `updates`
_QUICK_UPDATES_MEMORY = 2**13  # bytes of stored texts, with `updates`


def examine(context: ParseContext) -> Finding:
    if context.previous.kind not in (Kind.PAGE, Kind.JSON):
        return _examine(context)
    # The target has turned out to be a feed. As after an edit, the entries that are dated since
    # the last probe are news. But if all of them are, their dates prove nothing.
    context.previous = replace(context.previous, memory=None, edited=True)
    finding = _examine(context)
    if finding.baseline or not finding.new:
        return finding
    baseline = tuple(item._replace(delay=None, basis=None) for item in finding.new)
    return replace(finding, new=(), baseline=baseline)


def explain(context: ParseContext, why: str) -> Explanation:
    feed, document = _read(context), context.document
    if feed is None:
        return Explanation(Kind.FEED, why, feeds=_advertised_feeds(context))
    if _is_redirect(context):
        return Explanation(Kind.FEED, why, feeds=(_redirect_address(document, feed.head),))
    hubs, _ = _hubs_and_topic(document, feed.head)
    notes = [f"it names the WebSub hub {hub}" for hub in hubs]
    if address := _new_address(document, feed.head):
        notes.append(f"it says that it has moved to {context.mask(address)}")
    entries, title = explain_list(context, feed.entries), _title(context, feed.head)
    return Explanation(Kind.FEED, why, entries, notes=tuple(notes), title=title)


def _examine(context: ParseContext) -> Finding:
    context.require_worker(SeenItems.count_versions(context.previous.memory) > _QUICK_VERSIONS)
    seen, feed = recall_list(context), _read(context)
    if feed is None:
        return _follow_advertised(context, seen)
    if _is_redirect(context):
        return _follow_redirect(context, seen, feed.head)
    long_texts = len(context.text) > _QUICK_UPDATES_BODY or len(seen.texts) > _QUICK_UPDATES_MEMORY
    context.require_worker(context.reading.updates and long_texts)
    context.require_worker(len(feed.entries) > xml_feed.QUICK_ENTRIES)
    entries = feed.entries
    if seen.is_from_first_release:
        entries = old_readings.add_to_feed_entries(context, entries)
    discovery = _discovery_after_feed(context, seen.discovery)
    if seen.has_baseline and discovery != seen.discovery:  # another feed counts as an edit
        context.previous = replace(context.previous, edited=True)
    seen = seen._replace(discovery=discovery)
    finding = compare_list(context, Kind.FEED, entries, seen, feed.head.next_page)
    next_page = seen.round.next_page
    if next_page != NO_ADDRESS and next_page == address_hash(context.document.url):
        return finding  # only the first page gives the feed's title, hubs and so on
    return _with_head(context, finding, feed.head, discovery.by_redirect)


def _read(context: ParseContext) -> ParsedFeed | None:
    if context.opens_as_json:
        return json_feed.read(context.json, texts=context.reading.updates)
    if not context.root or context.root.name not in ROOTS:
        return None
    return xml_feed.read(context, context.text, context.root)


# What a feed says about itself


def _with_head(context: ParseContext, finding: Finding, head: Head, redirected: bool) -> Finding:
    document = context.document
    moved_to = _new_address(document, head) or (document.url if redirected else None)
    hubs, topic = _hubs_and_topic(document, head)
    return replace(
        finding,
        fresh_for=MINUTE * int(head.ttl) if head.ttl.isdecimal() and len(head.ttl) < 10 else 0.0,
        title=_title(context, head),
        moved_to=moved_to and context.mask(moved_to),
        hubs=hubs,
        topic=topic,
    )


def _title(context: ParseContext, head: Head) -> str | None:
    return one_line(context.mask(head.title)[:1000], _TITLE_LENGTH) or None


def _new_address(document: Document, head: Head) -> str | None:
    """None if the feed is there already: many podcasts go on naming the address they moved to."""
    address = fetchable(head.moved_to, document.base_url) if head.moved_to else None
    current = map(canonical_parts, (document.url, document.base_url))
    return address if address and canonical_parts(address) not in current else None


def _hubs_and_topic(document: Document, head: Head) -> tuple[tuple[str, ...], str | None]:
    """Link headers come before the body's links, as WebSub demands."""
    named = [url for relation, url in document.links if relation == "hub"] or head.hubs
    if not named or document.secrets:  # the topic would be stored, and could hold a secret
        return (), None
    hubs = (fetchable(hub, document.base_url) for hub in named[:_MOST_HUBS] if hub)
    own = next((url for relation, url in document.links if relation == "self"), head.own_address)
    topic = fetchable(own, document.base_url) if own else None
    return tuple(dict.fromkeys(filter(None, hubs))), topic or document.base_url


# Documents that lead to a feed


def _follow_advertised(context: ParseContext, seen: SeenItems) -> Finding:
    """Only the configured address may advertise the feed, and only if it never was one itself."""
    here, before = address_hash(context.document.url), seen.discovery
    edited = context.previous.edited
    is_first_probe = edited or (not seen.has_baseline and before.page == NO_ADDRESS)
    may_advertise = here == before.page or (is_first_probe and here != before.feed)
    if not may_advertise or (before.by_redirect and not edited):
        raise wrong_document("a feed", context)
    feeds = _advertised_feeds(context)
    url = next((url for url in feeds if address_hash(url) == before.feed), feeds[0])
    feed_changed = before.feed_changed or (seen.has_baseline and address_hash(url) != before.feed)
    return _follow(context, seen, url, Discovery(here, address_hash(url), feed_changed))


def _advertised_feeds(context: ParseContext) -> tuple[str, ...]:
    """The feeds that a page advertises, other than itself. It is an error if there are none."""
    if context.is_html and not find_block_page(context):
        own = {address_hash(context.document.url), address_hash(context.document.base_url)}
        feeds = htmltext.advertised_feeds(context.html, context.document.base_url)
        if feeds := tuple(url for url in feeds if address_hash(url) not in own):
            return feeds
    raise wrong_document("a feed", context)


def _is_redirect(context: ParseContext) -> bool:
    return context.root is not None and context.root.name == "redirect"


def _follow_redirect(context: ParseContext, seen: SeenItems, head: Head) -> Finding:
    """Only the configured address may redirect, so that redirects cannot go round in a circle."""
    url, here = _redirect_address(context.document, head), address_hash(context.document.url)
    if here in (seen.discovery.feed, seen.round.next_page):
        raise DetectionError(f"the feed has moved to {context.mask(url)}; set that as its url")
    finding = _follow(context, seen, url, Discovery(here, address_hash(url), by_redirect=True))
    return replace(finding, moved_to=context.mask(url))


def _redirect_address(document: Document, head: Head) -> str:
    if address := _new_address(document, head):
        return address
    raise DetectionError("the feed has ended: its <redirect> names no other address")


def _follow(context: ParseContext, seen: SeenItems, url: str, discovery: Discovery) -> Finding:
    memory = seen._replace(discovery=discovery).write()
    changed = memory != context.previous.memory
    return Finding(Kind.FEED, memory if changed else None, follow=Follow(url), discovery_only=True)


def _discovery_after_feed(context: ParseContext, before: Discovery) -> Discovery:
    """Forget how the feed was found, if the configured address now gives a feed itself."""
    if before.page == NO_ADDRESS:
        return before
    here = address_hash(context.document.url)
    is_direct = here == before.page or (context.previous.edited and here != before.feed)
    return Discovery() if is_direct else before._replace(feed_changed=False)

"""Kind `feed`: RSS, Atom, RDF and JSON Feed, or a document that says where one is."""

from dataclasses import replace

from monitor.detection import block_pages
from monitor.detection.context import ParseContext
from monitor.detection.formats import decoding, feed_json, feed_xml, markup, xmltext
from monitor.detection.formats.addresses import address_hash, essence, fetchable
from monitor.detection.formats.feed_parts import Head, ParsedFeed
from monitor.detection.lists import compare as listing
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.seen import NOWHERE, Discovery, SeenItems
from monitor.detection.types import DetectionError, Document, Explanation, Finding, Follow
from monitor.target import Kind
from monitor.text import MASK, one_line

ROOTS = ("rss", "feed", "rdf", "redirect")

_TITLE_LENGTH = 200
_MOST_HUBS = 5
# The most that is read on the event loop.
_QUICK_VERSIONS = 600  # of items, in the memory
_QUICK_UPDATES_BODY = 2**15  # bytes, with `updates`
_QUICK_UPDATES_MEMORY = 2**13  # bytes of stored texts, with `updates`


def examine(context: ParseContext) -> Finding:
    context.require_worker(SeenItems.rows_in(context.past.memory) > _QUICK_VERSIONS)
    seen, document = listing.recall_seen(context), context.document
    feed = _read(context)
    if feed is None:
        return _follow_advertised(context, seen)
    if _is_redirect(context):
        return _follow_redirect(context, seen, feed.head)
    context.require_worker(_is_slow_to_compare(context, feed, seen))
    discovery = seen.discovery
    if discovery.page != NOWHERE:
        here = address_hash(document.url)
        direct = here == discovery.page or (context.past.edited and here != discovery.feed)
        seen = seen._replace(
            discovery=Discovery() if direct else discovery._replace(diverted=False)
        )
    finding = listing.find(
        context,
        Kind.FEED,
        _with_former_reading(context, feed.entries) if seen.upgrading else feed.entries,
        seen,
        edited=seen.discovery != discovery,
        next_page=feed.head.next_page,
    )
    if seen.round.following != NOWHERE and seen.round.following == address_hash(document.url):
        return finding  # a later page does not speak for the feed
    moved_to = _new_address(document, feed.head) or (document.url if seen.discovery.moved else None)
    hubs, topic = _hubs(document, feed.head)
    ttl = feed.head.ttl
    return replace(
        finding,
        fresh_for=60.0 * int(ttl) if ttl.isdecimal() and len(ttl) < 10 else 0.0,
        title=_title(document, feed.head),
        moved_to=moved_to and _masked(document, moved_to),
        hubs=hubs,
        topic=topic,
    )


def explain(context: ParseContext, why: str) -> Explanation:
    feed, document = _read(context), context.document
    if feed is None:
        return Explanation(Kind.FEED, why, feeds=_advertised(context))
    if _is_redirect(context):
        return Explanation(Kind.FEED, why, feeds=(_redirect_address(document, feed.head),))
    notes = [f"it names the WebSub hub {hub}" for hub in _hubs(document, feed.head)[0]]
    if address := _new_address(document, feed.head):
        notes.append(f"it says that it has moved to {_masked(document, address)}")
    entries, title = listing.explain(context, feed.entries), _title(document, feed.head)
    return Explanation(Kind.FEED, why, entries, notes=tuple(notes), title=title)


def _read(context: ParseContext) -> ParsedFeed | None:
    if context.opens_as_json:
        return feed_json.read(context.json, texts=context.reading.updates)
    if not context.root or context.root.name not in ROOTS:
        return None
    return feed_xml.read(context, context.text, context.root)


def _is_slow_to_compare(context: ParseContext, feed: ParsedFeed, seen: SeenItems) -> bool:
    long_texts = len(context.text) > _QUICK_UPDATES_BODY or len(seen.texts) > _QUICK_UPDATES_MEMORY
    return len(feed.entries) > feed_xml.QUICK_ENTRIES or (context.reading.updates and long_texts)


def _with_former_reading(context: ParseContext, entries: list[Entry]) -> list[Entry]:
    """Read the document again as the first release did, whose memory knows only that form."""
    text = decoding.to_utf8(context.body, context.document.content_type, released=True)
    if not context.root or not (root := xmltext.find_root(text)):
        return entries
    formers = feed_xml.read(context, text, root, released=True).entries
    if len(formers) != len(entries):
        return entries
    pairs = zip(entries, formers, strict=True)
    return [entry if entry == former else entry._replace(former=former) for entry, former in pairs]


def _masked(document: Document, text: str) -> str:
    for secret in document.secrets:
        text = text.replace(secret, MASK)
    return text


def _title(document: Document, head: Head) -> str | None:
    return one_line(_masked(document, head.title)[:1000], _TITLE_LENGTH) or None


def _new_address(document: Document, head: Head) -> str | None:
    """Many podcasts go on naming their new address once they are there."""
    address = fetchable(head.moved_to, document.base_url) if head.moved_to else None
    if address is None or essence(address) in map(essence, (document.url, document.base_url)):
        return None
    return address


def _hubs(document: Document, head: Head) -> tuple[tuple[str, ...], str | None]:
    """The hubs, and the topic. WebSub puts Link headers ahead of the body."""
    in_headers = [url for relation, url in document.links if relation == "hub"]
    if document.secrets or not (named := in_headers or head.hubs):
        return (), None  # the topic would be stored, and could hold a secret
    hubs = (fetchable(hub, document.base_url) for hub in named[:_MOST_HUBS] if hub)
    own = next((url for relation, url in document.links if relation == "self"), head.own_address)
    topic = fetchable(own, document.base_url) if own else None
    return tuple(dict.fromkeys(filter(None, hubs))), topic or document.base_url


def _is_redirect(context: ParseContext) -> bool:
    return context.root is not None and context.root.name == "redirect"


def _redirect_address(document: Document, head: Head) -> str:
    if address := _new_address(document, head):
        return address
    raise DetectionError("the feed has ended: its <redirect> names no other address")


def _follow_redirect(context: ParseContext, seen: SeenItems, head: Head) -> Finding:
    """Only the configured address is followed, so that redirects cannot go round in a circle."""
    document = context.document
    url, here = _redirect_address(document, head), address_hash(document.url)
    if here in (seen.discovery.feed, seen.round.following):
        raise DetectionError(f"the feed has moved to {_masked(document, url)}; set that as its url")
    finding = _follow(context, seen, url, Discovery(here, address_hash(url), moved=True))
    return replace(finding, moved_to=_masked(document, url))


def _advertised(context: ParseContext) -> tuple[str, ...]:
    """The other addresses that a page offers as its feed. With none, it is an error."""
    if context.is_html and not block_pages.find(context):
        own = {address_hash(context.document.url), address_hash(context.document.base_url)}
        feeds = markup.advertised_feeds(context.html, context.document.base_url)
        if feeds := tuple(url for url in feeds if address_hash(url) not in own):
            return feeds
    raise block_pages.instead_of("a feed", context)


def _follow_advertised(context: ParseContext, seen: SeenItems) -> Finding:
    """Only the configured address may point to a feed, and only if it never was one itself."""
    here, before = address_hash(context.document.url), seen.discovery
    first_visit = context.past.edited or (not seen.started and before.page == NOWHERE)
    if before.moved and not context.past.edited:
        raise block_pages.instead_of("a feed", context)
    if here != before.page and (not first_visit or here == before.feed):
        raise block_pages.instead_of("a feed", context)
    feeds = _advertised(context)
    url = next((url for url in feeds if address_hash(url) == before.feed), feeds[0])
    diverted = before.diverted or (seen.started and address_hash(url) != before.feed)
    return _follow(context, seen, url, Discovery(here, address_hash(url), diverted))


def _follow(context: ParseContext, seen: SeenItems, url: str, discovery: Discovery) -> Finding:
    memory = seen._replace(discovery=discovery).write()
    changed = memory != context.past.memory
    return Finding(Kind.FEED, memory if changed else None, follow=Follow(url), discovery_only=True)

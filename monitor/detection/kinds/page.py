"""Kind `page`: any endpoint. A change of its visible text is an item, or each match of `items`."""

import re
from dataclasses import replace
from functools import partial

from monitor.detection import block_pages, empty_pages, listing, states, thresholds
from monitor.detection.block_pages import BlockPage
from monitor.detection.context import ParseContext
from monitor.detection.formats import markup
from monitor.detection.kinds import page_files, page_items, page_text
from monitor.detection.memory import digest
from monitor.detection.states import Content, Reported
from monitor.detection.values import DetectionError, Explanation, Finding
from monitor.target import Kind

_CLOSED = re.compile(rb"</(?:html|body)\s*>", re.I)
_QUICK_TEXT = 2**15
_HEADLINE = 80  # characters of a selection that can stand in the item's title


def examine(context: ParseContext) -> Finding:
    reading = context.reading
    context.require_worker(
        reading.select or reading.items or reading.ignore or reading.ignore_patterns
    )
    if reading.items:
        seen = listing.recall_seen(context)
        entries = page_items.entries(context, reading.items, with_former=seen.released)
        finding = listing.find(context, Kind.PAGE, entries, seen)
    else:
        before = states.recall(context)
        finding = states.find(context, Kind.PAGE, _content(context, before), before)
    return finding if finding.note else replace(finding, note=_feed_note(_feeds(context)))


def explain(context: ParseContext, why: str) -> Explanation:
    if selector := context.reading.items:
        entries = page_items.entries(context, selector)
        told = Explanation(Kind.PAGE, why, listing.explain(context, entries))
    else:
        content = _content(context, None)
        basis = "bytes" if page_files.is_hash(content) else "visible text"
        told = states.explain(context, Kind.PAGE, why, content, basis)
    return replace(told, feeds=_feeds(context))


def _feeds(context: ParseContext) -> tuple[str, ...]:
    if page_files.is_file(context) or not context.is_html:
        return ()
    return markup.advertised_feeds(context.html, context.document.base_url)


def _feed_note(feeds: tuple[str, ...]) -> str | None:
    if not feeds:
        return None
    return f"this page advertises the feed {feeds[0]}; set `kind: feed` to watch that instead"


def _content(context: ParseContext, before: Reported | None) -> Content:
    if page_files.is_file(context):
        return page_files.content(context, before)
    context.require_worker(len(context.text) > _QUICK_TEXT)
    block_pages.check_unless(context)
    block_page = block_pages.find(context)
    if block_page in (BlockPage.CHALLENGE, BlockPage.REDIRECT):
        raise block_pages.instead_of("the page", context)
    text = page_text.watched(context)
    meant = bool(block_page) and _is_meant(context, block_page, before)
    if not context.reading.allow_empty and not (meant and block_page is BlockPage.LOGIN):
        empty_pages.check(context, text)
    is_markup = page_text.is_markup(context)
    title = context.mask(markup.title(context.html)) if is_markup else ""
    content = Content(
        page_text.state_digest(context, text),
        text,
        _headline(context, title, text),
        page_title=digest(title).hex(),
        closed=is_markup and bool(_CLOSED.search(context.text)),
        block_page=meant,
    )
    if block_page and not meant and not _is_same_page(context, content, before):
        raise block_pages.instead_of("the page", context)
    if before and before.closed and not content.closed and content.digest != before.digest:
        _check_whole(context, text, before.text)
    if before and before.is_from_first_release:
        content = replace(content, as_formerly_read=partial(page_text.as_first_read, context))
    return thresholds.on_text(content, title, context.reading)


def _headline(context: ParseContext, title: str, text: str) -> str:
    """The page's title, and what the selected part says if that is short: "Teapot: In stock"."""
    is_short = context.reading.select and len(text) <= _HEADLINE and "\n" not in text
    return f"{title}: {text or states.NOTHING}" if title and is_short and text != title else title


def _is_meant(context: ParseContext, block_page: BlockPage | None, before: Reported | None) -> bool:
    """Someone may mean to watch such a page, but then it was one from the start."""
    if before:
        return before.block_page
    if block_page is BlockPage.LOGIN:
        return not block_pages.sent_to_login(context)
    # A tag's name would match on any page, but an id or a class was chosen for this one.
    selector, document = context.reading.select or "", context.document
    is_chosen = context.reading.kind is Kind.PAGE and not selector.isalnum()
    return is_chosen and bool(selector) and document.url == document.base_url


def _is_same_page(context: ParseContext, content: Content, before: Reported | None) -> bool:
    """Whether the page that we know has only gained a notice that reads like a block page."""
    if before is None or block_pages.find(context) is BlockPage.LOGIN:
        return False
    if before.page_title not in (None, content.page_title) or not content.text:
        return False
    old, new = before.text.splitlines(), set(content.text.splitlines())
    if context.reading.select and len(old) == len(new) == 1:
        return not before.is_from_first_release
    # Menus are no evidence, since a site's maintenance page often has them too.
    menus = {
        line
        for menu in context.html.iter("nav", "header", "footer")
        for line in markup.visible_text(menu).splitlines()
    }
    own = [line for line in old if line not in menus]
    return 2 * sum(line in new for line in own) > len(own)


def _check_whole(context: ParseContext, text: str, old_text: str) -> None:
    """A page that lost its closing tag and says nothing new was cut off on its way."""
    if context.is_blank:
        raise block_pages.instead_of("the page", context)
    if old_text.startswith(re.sub(r"(?:&#?\w{0,10}|</?|\S)\Z", "", text[: len(old_text)]).rstrip()):
        raise DetectionError("the page is cut off: it ends early, with no closing tag")

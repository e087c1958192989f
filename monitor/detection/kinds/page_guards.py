"""Tell a page that has changed from a block page or a fragment, by what the page was before."""

import re

from monitor.detection import block_pages, block_wording
from monitor.detection.block_pages import BlockPage
from monitor.detection.context import ParseContext
from monitor.detection.states import Content, Reported
from monitor.detection.values import DetectionError
from monitor.target import Kind

_SHORT = 6000  # characters: no block page has more
_LAST_FRAGMENT = re.compile(r"(?:&#?\w{0,10}|</?|\S)\Z")


def is_meant(context: ParseContext, block_page: BlockPage | None, before: Reported | None) -> bool:
    """Someone may mean to watch a block page, but then it was one from the start."""
    if before:
        return before.block_page
    if block_page is BlockPage.LOGIN:
        return not block_pages.sent_to_login(context)
    # A tag's name would match on any page, but an id or a class was chosen for this one.
    selector, document = context.reading.select or "", context.document
    is_chosen = context.reading.kind is Kind.PAGE and bool(selector) and not selector.isalnum()
    return is_chosen and document.url == document.base_url


def check(
    context: ParseContext, block_page: BlockPage | None, content: Content, before: Reported | None
) -> None:
    """Raises DetectionError unless `content` is that of the page which is watched."""
    is_notice = before and block_page and _has_notice(context, block_page, content, before)
    if block_page and not content.block_page and not is_notice:
        raise block_pages.instead_of("the page", context)
    if before is None or content.digest == before.digest:
        return
    if not block_page and (likely := _in_its_place(context, content, before)):
        raise block_pages.instead_of("the page", context, likely)
    if before.closed and not content.closed:
        _check_whole(context, content.text, before.text)


def _in_its_place(context: ParseContext, content: Content, before: Reported) -> BlockPage | None:
    """When another page has taken the place of ours, a hint that it is a block page is enough."""
    if not context.is_html or len(content.text) > _SHORT:
        return None
    retitled = _is_retitled(content, before)
    kept, count = _lines_kept(context, content, before)
    if retitled:
        gave_way = 2 * kept <= count
    else:
        # One line that changes is a status, and so is one part of a page that has others.
        gave_way = not kept and count > 1 and _own(context, content.text) == context.own_text
    if not gave_way or (not retitled and _was_status_page(context, before)):
        return None
    had_consent = block_wording.CONSENT_TOPIC.search(before.text)
    if not had_consent and block_pages.is_about_consent(context, _own(context, content.text)):
        return BlockPage.CONSENT
    return block_pages.find_likely(context, _own(context, before.text), retitled=retitled)


def _has_notice(
    context: ParseContext, block_page: BlockPage, content: Content, before: Reported
) -> bool:
    """Whether the page that we know has only gained a notice that reads like a block page."""
    if block_page is BlockPage.LOGIN or _is_retitled(content, before) or not content.text:
        return False
    if block_page is BlockPage.MAINTENANCE and _was_status_page(context, before):
        return True
    if "\n" not in _own(context, before.text) + _own(context, content.text):
        # One line that tells a status, unless it is only the heading that any page has.
        by_tag = (context.reading.select or "").isalnum()
        is_heading = by_tag and block_wording.ABOUT_THE_SITE.match(content.text)
        return not is_heading and not before.is_from_first_release
    kept, count = _lines_kept(context, content, before)
    return 2 * kept > count


def _is_retitled(content: Content, before: Reported) -> bool:
    return before.page_title not in (None, content.page_title)


def _was_status_page(context: ParseContext, before: Reported) -> bool:
    """By how it opened. There, maintenance is the news."""
    return bool(block_wording.STATUS_PAGE.search(_own(context, before.text)[:200]))


def _lines_kept(context: ParseContext, content: Content, before: Reported) -> tuple[int, int]:
    """How many of the old lines are still there, and how many there were."""
    old, new = _own(context, before.text).splitlines(), set(content.text.splitlines())
    return sum(line in new for line in old), len(old)


def _own(context: ParseContext, text: str) -> str:
    """Without the lines of the page's menus, since a site's block pages often have them too."""
    if context.own_text == context.visible_text:
        return text
    menus = set(context.visible_text.splitlines()) - set(context.own_text.splitlines())
    return "\n".join(line for line in text.splitlines() if line not in menus)


def _check_whole(context: ParseContext, text: str, old_text: str) -> None:
    """A page that lost its closing tag and says nothing new was cut off on its way."""
    if context.is_blank:
        raise block_pages.instead_of("the page", context)
    if old_text.startswith(_LAST_FRAGMENT.sub("", text[: len(old_text)]).rstrip()):
        raise DetectionError("the page is cut off: it ends early, with no closing tag")

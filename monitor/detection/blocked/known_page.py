"""Decide whether a page has really changed, by comparing it with what it said before.

A known page that only gains a notice has changed, even if the notice reads like a block page. One
that is replaced by a short page is more readily taken for blocked, and one that ends early is
taken for cut off.
"""

import re

from monitor.detection.blocked import detect, phrases
from monitor.detection.blocked.detect import BlockPage
from monitor.detection.changes.state import Content, ReportedState
from monitor.detection.context import ParseContext
from monitor.detection.types import DetectionError
from monitor.target import Kind

# Where a page is cut, its text may end in a part of an entity, a tag or a character.
_LAST_FRAGMENT = re.compile(r"(?:&#?\w{0,10}|</?|\S)\Z")


def is_watched_on_purpose(
    context: ParseContext, block_page: BlockPage | None, before: ReportedState | None
) -> bool:
    """Whether the user wants to watch this block page. It must be one from the first probe on."""
    if before:
        return before.block_page
    if block_page is BlockPage.LOGIN:
        return not detect.was_sent_to_login(context)
    # A selector such as `h1` fits any page, but one with an id or a class was made for this one.
    selector, document = context.reading.select or "", context.document
    is_specific = context.reading.kind is Kind.PAGE and bool(selector) and not selector.isalnum()
    return is_specific and document.url == document.base_url


def check(
    context: ParseContext,
    block_page: BlockPage | None,
    content: Content,
    before: ReportedState | None,
) -> None:
    """Raise DetectionError if `content` comes from a block page, or from a page that is cut off."""
    is_notice = before and block_page and _only_gained_notice(context, block_page, content, before)
    if block_page and not content.block_page and not is_notice:
        raise detect.wrong_document("the page", context)
    if before is None or content.digest == before.digest:
        return
    if not block_page and (likely := _find_in_replacement(context, content, before)):
        raise detect.wrong_document("the page", context, likely)
    if before.closed and not content.closed:
        _check_not_cut_off(context, content.text, before.text)


def _find_in_replacement(
    context: ParseContext, content: Content, before: ReportedState
) -> BlockPage | None:
    """If the known page has been replaced by another, look for weaker signs of a block page."""
    if not context.is_html or len(content.text) > detect.LONGEST:
        return None
    old_text, new_text = _without_menus(context, before.text), _without_menus(context, content.text)
    retitled = _is_retitled(content, before)
    kept, count = _lines_kept(context, content, before)
    if retitled:
        is_replaced = 2 * kept <= count
    else:
        # If a single line changes, or just a selected part of the page, that is ordinary news.
        is_replaced = not kept and count > 1 and new_text == context.own_text
    if not is_replaced or (not retitled and _was_status_page(context, before)):
        return None
    had_consent = phrases.CONSENT_TOPIC.search(before.text)
    if not had_consent and detect.is_about_consent(context, new_text):
        return BlockPage.CONSENT
    return detect.find_by_weak_signs(context, old_text, retitled=retitled)


def _only_gained_notice(
    context: ParseContext, block_page: BlockPage, content: Content, before: ReportedState
) -> bool:
    """Whether this is still the known page, with a notice that only reads like a block page."""
    if block_page is BlockPage.LOGIN or _is_retitled(content, before) or not content.text:
        return False
    if block_page is BlockPage.MAINTENANCE and _was_status_page(context, before):
        return True
    if "\n" not in _without_menus(context, before.text) + _without_menus(context, content.text):
        # A single watched line is a status, and may say anything. But a selector such as `h1` also
        # finds the heading of a real block page, which speaks of the site itself.
        by_tag = (context.reading.select or "").isalnum()
        is_heading = by_tag and phrases.ABOUT_THE_SITE.match(content.text)
        return not is_heading and not before.is_from_first_release
    kept, count = _lines_kept(context, content, before)
    return 2 * kept > count


def _check_not_cut_off(context: ParseContext, text: str, old_text: str) -> None:
    """A page that has lost its closing tag is cut off if its text is a prefix of the old text."""
    if context.is_blank:
        raise detect.wrong_document("the page", context)
    if old_text.startswith(_LAST_FRAGMENT.sub("", text[: len(old_text)]).rstrip()):
        raise DetectionError("the page is cut off: it ends early, with no closing tag")


def _is_retitled(content: Content, before: ReportedState) -> bool:
    return before.page_title not in (None, content.page_title)


def _was_status_page(context: ParseContext, before: ReportedState) -> bool:
    """Judged by how its text began. On a status page, maintenance is a change to report."""
    return bool(phrases.STATUS_PAGE.search(_without_menus(context, before.text)[:200]))


def _lines_kept(context: ParseContext, content: Content, before: ReportedState) -> tuple[int, int]:
    """How many of the old lines are still there, and how many there were."""
    old, new = _without_menus(context, before.text).splitlines(), set(content.text.splitlines())
    return sum(line in new for line in old), len(old)


def _without_menus(context: ParseContext, text: str) -> str:
    """A site's block pages often have its usual menus, so those lines prove nothing."""
    if context.own_text == context.visible_text:
        return text
    menus = set(context.visible_text.splitlines()) - set(context.own_text.splitlines())
    return "\n".join(line for line in text.splitlines() if line not in menus)

"""Tell a page that has changed from a block page or a fragment, by what the page was before."""

import re

from monitor.detection import block_pages
from monitor.detection.block_pages import BlockPage
from monitor.detection.context import ParseContext
from monitor.detection.formats import markup
from monitor.detection.states import Content, Reported
from monitor.detection.values import DetectionError
from monitor.target import Kind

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
    if block_page and not content.block_page:
        may_be_notice = block_page is not BlockPage.LOGIN
        if not (before and may_be_notice and _has_notice(context, content, before)):
            raise block_pages.instead_of("the page", context)
    if before is None or content.digest == before.digest:
        return
    if not block_page and before.page_title not in (None, content.page_title):
        # When another page has taken the place of ours, a hint is enough.
        likely = block_pages.find_likely(context)
        if likely and not _keeps_most(context, content, before):
            raise block_pages.instead_of("the page", context, likely)
    if before.closed and not content.closed:
        _check_whole(context, content.text, before.text)


def _has_notice(context: ParseContext, content: Content, before: Reported) -> bool:
    """Whether the page that we know has only gained a notice that reads like a block page."""
    if before.page_title not in (None, content.page_title) or not content.text:
        return False
    if "\n" not in before.text + content.text:  # one line that tells a status
        return not before.is_from_first_release
    return _keeps_most(context, content, before)


def _keeps_most(context: ParseContext, content: Content, before: Reported) -> bool:
    """Menus are left out, since a site's maintenance page often has them too."""
    outside = markup.text_outside_menus(context.html)
    menus = set(context.visible_text.splitlines()) - set(outside.splitlines())
    old = [line for line in before.text.splitlines() if line not in menus]
    new = set(content.text.splitlines())
    return 2 * sum(line in new for line in old) > len(old)


def _check_whole(context: ParseContext, text: str, old_text: str) -> None:
    """A page that lost its closing tag and says nothing new was cut off on its way."""
    if context.is_blank:
        raise block_pages.instead_of("the page", context)
    if old_text.startswith(_LAST_FRAGMENT.sub("", text[: len(old_text)]).rstrip()):
        raise DetectionError("the page is cut off: it ends early, with no closing tag")

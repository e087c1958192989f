"""Refuse the text that would be watched on a page, if it is empty, blocked or cut off.

Most empty pages are shells: they hold only placeholders, which a script replaces in a browser.
Other pages are compared with what they said before. One that only gains a notice has changed, even
if the notice reads like a block page. One replaced by a short page is more likely to be blocked.
"""

import re
from itertools import islice

from lxml import etree

from monitor.detection.blocked import detect, phrases
from monitor.detection.blocked.detect import BlockPage
from monitor.detection.context import ParseContext
from monitor.detection.formats import htmltext
from monitor.detection.state_changes import Content, ReportedState
from monitor.detection.types import DetectionError
from monitor.target import Kind

_SHORT = 600  # characters of text, with the menus
_PLACEHOLDER = re.compile(
    r"(?:(?:app is |page is )?loading|please wait|initiali[sz]ing|wird geladen|lädt|laden"
    r"|chargement|cargando|carregando|caricamento|загрузка|読み込み中|加载中)"
    r"[\w ,]{0,25}(?:\.\.\.|…)|\{\{[^{}]{1,80}\}\}",
    re.I,
)
_ASKS_FOR_SCRIPTS = re.compile(
    r"loading|(?=.{0,160}javascript).{0,160}"
    r"(?:enabl|disabl|turn on|requir|needs|without|not support|a[ck]tiv|attiv|habilit|включ|有効)"
    r".{0,160}",
    re.I,
)
_BOILERPLATE = re.compile(
    r"(?:©|copyright\b|skip to\b|(?:we use|this (?:web)?site uses) cookies"
    r"|an unhandled error has occurred).*",  # Blazor's, which its style sheet hides
    re.I,
)
# The tag or id of the element that a framework fills in.
_APP_ROOT = re.compile(
    r"(?:\w+-)?(?:root|app)|app-?container|mount|__next|__nuxt|___gatsby|svelte|main", re.I
)
# Where a page is cut, its text may end in a part of an entity, a tag or a character.
_LAST_FRAGMENT = re.compile(r"(?:&#?\w{0,10}|</?|\S)\Z")
_ALLOW_EMPTY = "if that is a state to report, set `allow_empty: true`"


def check_not_empty(context: ParseContext, text: str) -> None:
    """Raise DetectionError if `text`, which would be watched, is empty or only a placeholder."""
    if text and not _is_shell(context, text):
        return
    if context.is_blank or detect.find_block_page(context):
        error = detect.wrong_document("the page", context)
        raise DetectionError(f"{error}; {_ALLOW_EMPTY}") if context.is_blank else error
    if select := context.reading.select:
        what = "only a placeholder" if text else "no visible text"
        render = "if a script fills it in, set `render: true`; " if _has_scripts(context) else ""
        raise DetectionError(f"{select!r} (select) has {what}; {render}{_ALLOW_EMPTY}")
    if context.is_html and _is_shell(context, context.visible_text):
        embeds = context.html.xpath("boolean(//script[contains(@type, 'json')])")
        also = ", or read the JSON in it with `embedded`" if embeds else ""
        raise DetectionError(
            "the page has no visible text of its own: "
            f"a script builds it, so set `render: true`{also}"
        )
    if not context.is_html or context.visible_text:
        raise DetectionError(
            f"no visible text is left once the ignored parts are out; {_ALLOW_EMPTY}"
        )
    raise DetectionError(
        f"the page has no visible text; to watch an image or a frame, `select` it; {_ALLOW_EMPTY}"
    )


def shell_note(context: ParseContext, text: str) -> str | None:
    """A note for a page that has a few words, but may be a shell all the same."""
    is_short = len(text) < _SHORT and not context.reading.select
    if is_short and _has_scripts(context) and _has_empty_root(context):
        return "a script may build most of this page; to watch that part too, set `render: true`"
    return None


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


def check_against_known(
    context: ParseContext, found: BlockPage | None, content: Content, before: ReportedState | None
) -> None:
    """Raise DetectionError if `content` comes from a block page, or from a page that is cut off."""
    is_notice = before and found and _only_gained_notice(context, found, content, before)
    if found and not content.block_page and not is_notice:
        raise detect.wrong_document("the page", context)
    if before is None or content.digest == before.digest:
        return
    if not found and (likely := _find_in_replacement(context, content, before)):
        raise detect.wrong_document("the page", context, likely)
    if before.closed and not content.closed:
        if context.is_blank:
            raise detect.wrong_document("the page", context)
        # It has lost its closing tag, so it is cut off if its text is a prefix of the old text.
        start = _LAST_FRAGMENT.sub("", content.text[: len(before.text)]).rstrip()
        if before.text.startswith(start):
            raise DetectionError("the page is cut off: it ends early, with no closing tag")


def _has_scripts(context: ParseContext) -> bool:
    return context.is_html and context.html.find(".//script") is not None


def _is_shell(context: ParseContext, text: str) -> bool:
    """Whether the page shows nothing but placeholders, its title and boilerplate."""
    if len(text) >= _SHORT or not _has_scripts(context):
        return False
    if context.reading.select:
        return all(map(_PLACEHOLDER.fullmatch, text.splitlines()))
    tree = context.html
    has_placeholder = any(map(_is_placeholder, text.splitlines()))
    has_root = _has_empty_root(context)
    if text and not has_placeholder and not has_root:
        return False
    labels = {htmltext.title(tree)}
    noscripts = map(htmltext.visible_text, tree.iter("noscript"))
    if has_root and (has_placeholder or any(map(_is_placeholder, noscripts))):
        # The page says that its content is yet to load, so its heading is not content either.
        labels.update(map(htmltext.visible_text, islice(tree.iter("h1"), 1)))
    return all(
        line in labels or _is_placeholder(line) or _BOILERPLATE.fullmatch(line)
        for line in context.own_text.splitlines()
    )


def _is_placeholder(line: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(line) or _ASKS_FOR_SCRIPTS.fullmatch(line))


def _has_empty_root(context: ParseContext) -> bool:
    """Whether the element that a framework fills in is still empty, or says that it is loading."""
    roots = (
        element
        for element in context.html.iter(etree.Element)
        if _APP_ROOT.fullmatch(str(element.tag)) or _APP_ROOT.fullmatch(element.get("id", ""))
    )
    return any(
        all(map(_is_placeholder, htmltext.visible_text(root).splitlines()))
        for root in islice(roots, 5)
    )


def _find_in_replacement(
    context: ParseContext, content: Content, before: ReportedState
) -> BlockPage | None:
    """If the known page has been replaced by another, look for weaker signs of a block page."""
    if not context.is_html or len(content.text) > detect.LONGEST:
        return None
    old_text, new_text = _without_menus(context, before.text), _without_menus(context, content.text)
    retitled = _is_retitled(content, before)
    kept, count = _lines_kept(old_text, content.text)
    if retitled:
        is_replaced = 2 * kept <= count
    else:
        # If a single line changes, or just a selected part of the page, that is ordinary news.
        is_replaced = not kept and count > 1 and new_text == context.own_text
    if not is_replaced or (not retitled and _was_status_page(old_text)):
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
    old_text = _without_menus(context, before.text)
    if block_page is BlockPage.MAINTENANCE and _was_status_page(old_text):
        return True
    if "\n" not in old_text + _without_menus(context, content.text):
        # A single watched line is a status, and may say anything. But a selector such as `h1` also
        # finds the heading of a real block page, which speaks of the site itself.
        by_tag = (context.reading.select or "").isalnum()
        is_heading = by_tag and phrases.ABOUT_THE_SITE.match(content.text)
        return not is_heading and not before.is_from_first_release
    kept, count = _lines_kept(old_text, content.text)
    return 2 * kept > count


def _is_retitled(content: Content, before: ReportedState) -> bool:
    return before.page_title not in (None, content.page_title)


def _was_status_page(old_text: str) -> bool:
    """Judged by how its text began. On a status page, maintenance is a change to report."""
    return bool(phrases.STATUS_PAGE.search(old_text[:200]))


def _lines_kept(old_text: str, text: str) -> tuple[int, int]:
    """How many of the old lines are still there, and how many there were."""
    old, new = old_text.splitlines(), set(text.splitlines())
    return sum(line in new for line in old), len(old)


def _without_menus(context: ParseContext, text: str) -> str:
    """A site's block pages often have its usual menus, so those lines prove nothing."""
    if context.own_text == context.visible_text:
        return text
    menus = set(context.visible_text.splitlines()) - set(context.own_text.splitlines())
    return "\n".join(line for line in text.splitlines() if line not in menus)

"""Recognise a block page by itself, and word the error for a document of the wrong sort.

Only a short page can be a block page, and only by what its title, main heading or address says.
A page that mentions maintenance or has a cookie banner is an ordinary page.
"""

import re
from enum import StrEnum
from itertools import islice
from urllib.parse import urlsplit

from lxml.etree import _Element

from monitor import challenges
from monitor.detection.blocked import phrases
from monitor.detection.context import ParseContext
from monitor.detection.formats import htmltext, patterns
from monitor.detection.formats.urls import absolute
from monitor.detection.types import DetectionError
from monitor.text import one_line


class BlockPage(StrEnum):
    CHALLENGE = "a bot challenge"
    LOGIN = "a login page"
    REDIRECT = "a redirect page"
    MAINTENANCE = "a maintenance page"
    WAITING_ROOM = "a waiting room"
    CONSENT = "a consent page"


# Lengths of visible text, in characters.
LONGEST = 6000  # only a consent page gets this long, by listing its purposes and partners
_SHORT = 1500  # the longest of any other block page
_NOTICE = 300  # a few sentences
_ALMOST_EMPTY = 100

_LARGEST_SOURCE = 2**19  # bytes
_REDIRECT_DELAY = 10  # seconds. A page that stays for longer is meant to be read
_RELOAD_DELAY = 60  # seconds. A page that asks its visitor to wait reloads itself within this
_SEPARATOR = re.compile(r"\s[-–—|·•»/]\s|[|:,.!?…。、]")
_QUERY = re.compile(r"[?#].*", re.S)  # with the fragment
_STATUS = re.compile(r"\bstatus\b", re.I)


def find_block_page(context: ParseContext) -> BlockPage | None:
    if not context.is_html:
        return None
    tree = context.html
    title = htmltext.title(tree)[:200]
    has_password = any(field.get("type", "").lower() == "password" for field in tree.iter("input"))
    if has_password and (phrases.LOGIN.search(title) or was_sent_to_login(context)):
        return BlockPage.LOGIN
    if _is_too_long(context):
        return None
    text = context.visible_text
    if len(text) > _SHORT:
        redirected = _was_sent_to(context, phrases.CONSENT_ADDRESS)
        return BlockPage.CONSENT if redirected and _has_consent_button(tree) else None
    only_scripts = len(text) < _ALMOST_EMPTY and tree.find(".//script") is not None
    is_script_challenge = only_scripts and context.document.status == 202
    if challenges.in_short_page(context.text, title, text) or is_script_challenge:
        return BlockPage.CHALLENGE
    is_login_form = has_password and _asks_for_login(context)
    if is_login_form or phrases.LOGIN_TITLE.match(title) or was_sent_to_login(context):
        return BlockPage.LOGIN
    if found := _by_headline(context, title):
        return found
    return BlockPage.REDIRECT if len(text) < _NOTICE and _is_redirect(context) else None


def find_by_weak_signs(context: ParseContext, old_text: str, *, retitled: bool) -> BlockPage | None:
    """As `find_block_page`, for a page that has replaced a known one with the text `old_text`.

    If it has kept the old title, it must also bring up a subject that the old page was not about.
    """
    if _is_too_long(context):
        return None
    title, text = htmltext.title(context.html)[:200], context.own_text
    if len(text) > _SHORT or _is_status_page(context, title):
        return None
    titles = _split(title) if retitled else []
    heading = _split(*_headings(context.html, "h1", "h2")[:1])
    is_notice = len(text) < _NOTICE and not phrases.SOLD_OUT.search(text)
    for found, words in (
        (BlockPage.WAITING_ROOM, phrases.WAITING_ROOM),
        (BlockPage.MAINTENANCE, phrases.MAINTENANCE),
    ):
        if _any_fullmatch(words.weak_headline, titles):
            return found
        is_new_subject = retitled or (words.topic.search(text) and not words.topic.search(old_text))
        if is_notice and is_new_subject:
            in_heading = _any_fullmatch(words.weak_headline, heading)
            if words.message.search(text) or (in_heading and words.courtesy.search(text)):
                return found
    return BlockPage.CONSENT if _any_fullmatch(phrases.CONSENT_HEADLINE, titles) else None


def is_about_consent(context: ParseContext, text: str) -> bool:
    """Whether most of this short text is about cookies, on a page with a button to accept them."""
    if len(text) > _SHORT:
        return False
    about = filter(phrases.CONSENT_TOPIC.search, text.splitlines())
    return 2 * sum(map(len, about)) > len(text) and _has_consent_button(context.html)


def was_sent_to_login(context: ParseContext) -> bool:
    asked, reached = context.document.url, context.document.base_url
    is_login = bool(phrases.LOGIN.search(reached.partition("?")[0]))
    return is_login and not phrases.LOGIN.search(asked.partition("?")[0])


def check_unless(context: ParseContext, text: str | None = None) -> None:
    """Refuse an answer that matches the target's `unless`. For a file, pass its extracted text."""
    for pattern in context.reading.unless:
        texts = [text or context.text.decode()]
        if context.is_html:
            texts.append(context.visible_text)
        if any(patterns.occurs(pattern, each, context.limits) for each in texts):
            raise DetectionError(f"the answer matches {pattern!r} (unless)")


def wrong_document(
    wanted: str, context: ParseContext, found: BlockPage | None = None
) -> DetectionError:
    return DetectionError(f"expected {wanted}, but the server sent {_describe(context, found)}")


def _describe(context: ParseContext, found: BlockPage | None) -> str:
    if context.is_blank:
        return "an empty body"
    if context.root:
        return f"an XML document with the root <{context.root.name}>"
    if not context.is_html:
        media_type = one_line(context.media_type, 60) or "no content type"
        return f"something else ({media_type}, {len(context.body)} bytes)"
    what = found or find_block_page(context) or "an HTML page"
    if what is BlockPage.REDIRECT and (url := one_line(context.mask(_destination(context)), 200)):
        return f"{what} that refreshes to {url}; if it has moved for good, set `url` to that"
    title = one_line(context.mask(htmltext.title(context.html)), 80)
    return f'{what} ("{title}")' if title else what


def _asks_for_login(context: ParseContext) -> bool:
    if headings := _headings(context.html, "h1"):
        return bool(phrases.LOGIN.search(" ".join(headings)))
    return len(context.visible_text) < _ALMOST_EMPTY


def _by_headline(context: ParseContext, title: str) -> BlockPage | None:
    headings, text = _headings(context.html, "h1", "h2", "h3"), context.own_text
    is_bare_notice = len(text) < _NOTICE and not _has_list(context.html)
    main = headings[:1] or ([text.partition("\n")[0]] if is_bare_notice else [])
    # After the start of the main heading, count only what speaks of the site or the visitor.
    # "Lift 2: under maintenance" is about a lift, and so is a later heading "Under maintenance".
    headlines = [
        *_split(title),
        *_split(*main)[:1],
        *filter(phrases.ABOUT_THE_SITE.match, _split(*headings or main)),
    ]

    def announces(words: phrases.Phrases) -> bool:
        if _any_fullmatch(words.sure_headline, headlines) or _was_sent_to(context, words.address):
            return True
        return _any_fullmatch(words.weak_headline, headlines) and bool(words.message.search(text))

    if announces(phrases.WAITING_ROOM):
        return BlockPage.WAITING_ROOM
    is_down = announces(phrases.MAINTENANCE) or _says_site_is_down(text, is_bare_notice)
    if is_down and not _is_status_page(context, title):
        return BlockPage.MAINTENANCE
    return BlockPage.CONSENT if _is_consent_page(context, title, headings) else None


def _says_site_is_down(text: str, is_bare_notice: bool) -> bool:
    """Whether a notice says so in a sentence of its own, or goes on to promise to be back."""
    down = phrases.SITE_IS_DOWN.search(text) if len(text) < _NOTICE else None
    if not down:
        return False
    if is_bare_notice and _any_fullmatch(phrases.SITE_IS_DOWN, _split(*text.splitlines())):
        return True
    return bool(phrases.MAINTENANCE.message.search(text, down.end()))


def _is_status_page(context: ParseContext, title: str) -> bool:
    """On a status page, a notice of maintenance is a change to report."""
    return bool(_STATUS.search(title)) or "//status." in context.document.url


def _is_consent_page(context: ParseContext, title: str, headings: list[str]) -> bool:
    # A cookie banner has such a heading too, but its page has more text outside the banner.
    in_heading = _any_fullmatch(phrases.CONSENT_HEADLINE, _split(*headings[:1]))
    says_so = (
        (in_heading and _is_only_a_consent_box(context))
        or _any_fullmatch(phrases.CONSENT_HEADLINE, _split(title))
        or _was_sent_to(context, phrases.CONSENT_ADDRESS)
    )
    return says_so and _has_consent_button(context.html)


def _is_only_a_consent_box(context: ParseContext) -> bool:
    """Whether all the text is in the element that holds the first heading and a consent button."""
    heading = next(context.html.iter("h1", "h2", "h3"))
    box = next(filter(_has_consent_button, islice(heading.iterancestors(), 5)), None)
    return box is not None and htmltext.visible_text(box) == context.own_text


def _is_redirect(context: ParseContext) -> bool:
    """Whether the page only leads on. One that has content and reloads itself does not."""
    text, url = context.visible_text, context.document.base_url
    says_so = not text or bool(phrases.REDIRECTING.search(text))
    if refresh := htmltext.meta_refresh(context.html, url):
        delay, destination = refresh
        if _QUERY.sub("", destination) != _QUERY.sub("", url):
            return says_so or delay <= _REDIRECT_DELAY
        return says_so and delay <= _RELOAD_DELAY
    return says_so and htmltext.script_redirect(context.html) is not None


def _destination(context: ParseContext) -> str:
    """Where a redirect page leads. Empty if it leads to itself, or only a browser could tell."""
    tree, url = context.html, context.document.base_url
    refresh = htmltext.meta_refresh(tree, url)
    destination = refresh[1] if refresh else absolute(htmltext.script_redirect(tree) or "", url)
    return destination if destination and destination != url else ""


def _is_too_long(context: ParseContext) -> bool:
    return len(context.text) >= _LARGEST_SOURCE or len(context.visible_text) > LONGEST


def _headings(tree: _Element, *tags: str) -> list[str]:
    """The text of the first few headings, without those in a list or a table."""
    first = islice(tree.iter(*tags), 3)
    found = (each for each in first if next(each.iterancestors("li", "tr"), None) is None)
    return list(filter(None, (htmltext.visible_text(heading)[:200] for heading in found)))


def _split(*lines: str) -> list[str]:
    """Split at punctuation: "Maintenance | Shop" is two headlines."""
    return [part.strip() for line in lines for part in _SEPARATOR.split(line)]


def _any_fullmatch(phrase: re.Pattern[str], texts: list[str]) -> bool:
    return any(map(phrase.fullmatch, texts))


def _has_list(tree: _Element) -> bool:
    """Menus do not count."""
    entries = islice(tree.iter("li"), 200)
    return any(next(li.iterancestors("nav", "header", "footer"), None) is None for li in entries)


def _has_consent_button(within: _Element) -> bool:
    labels = (
        control.get("value", "") + " " + "".join(islice(control.itertext(), 20))
        for control in islice(within.iter("button", "input", "a"), 100)
    )
    return any(phrases.CONSENT_BUTTON.search(label[:200]) for label in labels)


def _was_sent_to(context: ParseContext, name: re.Pattern[str]) -> bool:
    """Whether a redirect led to an address with this name as a part of its host or path."""

    def has_name(url: str) -> bool:
        address = urlsplit(url)
        return _any_fullmatch(name, re.split(r"[./]", address.netloc + address.path))

    asked, reached = context.document.url, context.document.base_url
    return asked != reached and has_name(reached) and not has_name(asked)

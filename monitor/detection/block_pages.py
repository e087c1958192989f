"""Recognise the pages that a server sends, with a good status, in place of what was asked for.

Only a short page can be one, and only by what it says of itself in its title, heading or address.
A page that mentions maintenance or has a cookie banner is an ordinary page.
"""

import re
from enum import StrEnum
from itertools import islice
from urllib.parse import urlsplit

from lxml.etree import _Element

from monitor.detection import block_wording as wording
from monitor.detection.context import ParseContext
from monitor.detection.formats import markup, patterns, redirects
from monitor.detection.values import DetectionError
from monitor.text import one_line


class BlockPage(StrEnum):
    CHALLENGE = "a bot challenge"
    LOGIN = "a login page"
    REDIRECT = "a redirect page"
    MAINTENANCE = "a maintenance page"
    WAITING_ROOM = "a waiting room"
    CONSENT = "a consent page"


# Lengths of visible text, in characters.
_CONSENT = 6000  # these pages list their purposes and partners
_BRIEF = 1500
_NOTICE = 300
_BARE = 100

_LARGEST = 2**19  # bytes
_SEPARATOR = re.compile(r"\s[-–—|·•»/]\s|[|:,.!?…]")
_STATUS_PAGE = re.compile(r"\bstatus\b", re.I)


def find(context: ParseContext) -> BlockPage | None:
    if not context.is_html:
        return None
    tree = context.html
    title = markup.title(tree)[:200]
    has_password = any(field.get("type", "").lower() == "password" for field in tree.iter("input"))
    if has_password and (wording.LOGIN.search(title) or sent_to_login(context)):
        return BlockPage.LOGIN
    if len(context.text) >= _LARGEST or len(text := context.visible_text) > _CONSENT:
        return None
    if len(text) > _BRIEF:
        named = _sent_to(context, wording.CONSENT_ADDRESS)
        return BlockPage.CONSENT if named and _asks_consent(tree) else None
    if _is_challenge(context, title, text):
        return BlockPage.CHALLENGE
    headings = _headings(tree, "h1")
    asks = wording.LOGIN.search(" ".join(headings)) or (not headings and len(text) < _BARE)
    if (has_password and asks) or wording.LOGIN_TITLE.match(title) or sent_to_login(context):
        return BlockPage.LOGIN
    return _by_headline(context, title, text) or (
        BlockPage.REDIRECT if len(text) < _NOTICE and _is_redirect(context, text) else None
    )


def find_likely(context: ParseContext) -> BlockPage | None:
    """By weaker signs, which count only where a known page has given way to another."""
    if not context.is_html or len(context.text) >= _LARGEST:
        return None
    title, text = markup.title(context.html)[:200], context.visible_text
    if len(text) > _BRIEF or _STATUS_PAGE.search(title):
        return None
    for found, words in (
        (BlockPage.WAITING_ROOM, wording.WAITING_ROOM),
        (BlockPage.MAINTENANCE, wording.MAINTENANCE),
    ):
        if any(map(words.subject.fullmatch, _parts(title))):
            return found
        if len(text) < _NOTICE and words.plea.search(text):
            return found
    about_consent = any(map(wording.CONSENT_HEADLINE.fullmatch, _parts(title)))
    return BlockPage.CONSENT if about_consent else None


def _is_challenge(context: ParseContext, title: str, text: str) -> bool:
    if wording.CHALLENGE_TITLE.match(title) or wording.CHALLENGE_CODE.search(context.text):
        return True
    # A contact form may ask the same question, but it does not open with it.
    if wording.CHALLENGE_TEXT.search(f"{title}\n{text[: 2 * _BARE]}"):
        return True
    scripted = len(text) < _BARE and context.html.find(".//script") is not None
    return scripted and context.document.status == 202


def _by_headline(context: ParseContext, title: str, text: str) -> BlockPage | None:
    headings = _headings(context.html, "h1", "h2", "h3")
    is_bare = len(text) < _NOTICE and context.html.find(".//li") is None
    main = headings[:1] or ([text.partition("\n")[0]] if is_bare else [])
    # "Lift 2: under maintenance" is about a lift, and so is a later heading "Under maintenance".
    headlines = [
        *_parts(title),
        *_parts(*main)[:1],
        *filter(wording.ABOUT_THE_SITE.match, _parts(*headings or main)),
    ]

    def announces(words: wording.Phrases) -> bool:
        if any(map(words.claim.fullmatch, headlines)) or _sent_to(context, words.address):
            return True
        return any(map(words.subject.fullmatch, headlines)) and bool(words.plea.search(text))

    if announces(wording.WAITING_ROOM):
        return BlockPage.WAITING_ROOM
    # On a status page, maintenance is the news.
    if not _STATUS_PAGE.search(title) and (announces(wording.MAINTENANCE) or _is_apology(text)):
        return BlockPage.MAINTENANCE
    about = wording.CONSENT_HEADLINE.fullmatch
    # A banner has a heading too, but then the page has more to say than the banner.
    headed = any(map(about, _parts(*headings[:1]))) and _is_all_one_box(context.html, text)
    if headed or any(map(about, _parts(title))) or _sent_to(context, wording.CONSENT_ADDRESS):
        return BlockPage.CONSENT if _asks_consent(context.html) else None
    return None


def _is_apology(text: str) -> bool:
    """Whether a few words say that the site is down, and then that it will be back."""
    down = wording.SITE_IS_DOWN.search(text) if len(text) < _NOTICE else None
    return bool(down and wording.MAINTENANCE.plea.search(text, down.end()))


def _is_all_one_box(tree: _Element, text: str) -> bool:
    heading = next(tree.iter("h1", "h2", "h3"))
    boxes = (box for box in islice(heading.iterancestors(), 5) if _asks_consent(box))
    box = next(boxes, None)
    return box is not None and markup.visible_text(box) == text


def _asks_consent(within: _Element) -> bool:
    labels = (
        control.get("value", "") + " " + "".join(islice(control.itertext(), 20))
        for control in islice(within.iter("button", "input", "a"), 100)
    )
    return any(wording.CONSENT_BUTTON.search(label[:200]) for label in labels)


def _is_redirect(context: ParseContext, text: str) -> bool:
    says_so = not text or bool(wording.REDIRECTING.search(text))
    return redirects.leaves(context.html, context.document.base_url, says_so=says_so)


def _headings(tree: _Element, *tags: str) -> list[str]:
    """The first few, without those of a list's entries."""
    first = islice(tree.iter(*tags), 3)
    found = (each for each in first if next(each.iterancestors("li", "tr"), None) is None)
    return list(filter(None, (markup.visible_text(heading)[:200] for heading in found)))


def _parts(*headlines: str) -> list[str]:
    return [part.strip() for line in headlines for part in _SEPARATOR.split(line)]


def _sent_to(context: ParseContext, name: re.Pattern[str]) -> bool:
    """Whether a redirect led to an address that has this name as one of its parts."""

    def has_name(url: str) -> bool:
        address = urlsplit(url)
        return any(map(name.fullmatch, re.split(r"[./]", address.netloc + address.path)))

    asked, reached = context.document.url, context.document.base_url
    return asked != reached and has_name(reached) and not has_name(asked)


def sent_to_login(context: ParseContext) -> bool:
    asked, reached = (
        url.partition("?")[0] for url in (context.document.url, context.document.base_url)
    )
    return bool(wording.LOGIN.search(reached)) and not wording.LOGIN.search(asked)


def check_unless(context: ParseContext, text: str | None = None) -> None:
    """Refuse an answer that the target's own `unless` marks. `text` stands for a file's body."""
    context.require_worker(context.reading.unless)
    for pattern in context.reading.unless:
        texts = [
            text or context.text.decode(),
            *([context.visible_text] if context.is_html else []),
        ]
        if any(patterns.occurs(pattern, each, context.limits) for each in texts):
            raise DetectionError(f"the answer matches {pattern!r} (unless)")


def instead_of(
    wanted: str, context: ParseContext, found: BlockPage | None = None
) -> DetectionError:
    """The error for a document that is not what the target's kind reads."""
    return DetectionError(f"expected {wanted}, but the server sent {_describe(context, found)}")


def _describe(context: ParseContext, found: BlockPage | None) -> str:
    if context.is_blank:
        return "an empty body"
    if context.root:
        return f"an XML document with the root <{context.root.name}>"
    if not context.is_html:
        media_type = one_line(context.media_type, 60) or "no content type"
        return f"something else ({media_type}, {len(context.body)} bytes)"
    what = found or find(context) or "an HTML page"
    if what is BlockPage.REDIRECT:
        url = one_line(
            context.mask(redirects.address(context.html, context.document.base_url)), 200
        )
        if url:
            return f"{what} that refreshes to {url}; if it has moved for good, set `url` to that"
    title = one_line(context.mask(markup.title(context.html)), 80)
    return f'{what} ("{title}")' if title else what

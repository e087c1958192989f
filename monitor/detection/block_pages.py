"""Recognise the pages that a server sends, with a good status, in place of what was asked for.

Only a short page can be one, and only by what it says of itself in its title, heading or address.
A page that mentions maintenance or has a cookie banner is an ordinary page.
"""

from enum import StrEnum

from monitor import challenges
from monitor.detection import block_signs as signs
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
        named = signs.sent_to(context, wording.CONSENT_ADDRESS)
        return BlockPage.CONSENT if named and signs.asks_consent(tree) else None
    if _is_challenge(context, title, text):
        return BlockPage.CHALLENGE
    asks = has_password and _asks_for_login(context)
    if asks or wording.LOGIN_TITLE.match(title) or sent_to_login(context):
        return BlockPage.LOGIN
    return _by_headline(context, title) or (
        BlockPage.REDIRECT if len(text) < _NOTICE and _is_redirect(context, text) else None
    )


def find_likely(context: ParseContext, old_text: str, *, retitled: bool) -> BlockPage | None:
    """By weaker signs, which count only where a known page has given way to another.

    Under the old title, it must also bring up a subject that the old page was not about.
    """
    if not context.is_html or len(context.text) >= _LARGEST or len(context.visible_text) > _CONSENT:
        return None
    title, text = markup.title(context.html)[:200], context.own_text
    if len(text) > _BRIEF or signs.is_status_page(context, title):
        return None
    titles = signs.parts(title) if retitled else []
    heading = signs.parts(*signs.headings(context.html, "h1", "h2")[:1])
    is_notice = len(text) < _NOTICE and not wording.SOLD_OUT.search(text)
    for found, words, courtesy in (
        (BlockPage.WAITING_ROOM, wording.WAITING_ROOM, wording.WAITING_TIME),
        (BlockPage.MAINTENANCE, wording.MAINTENANCE, wording.APOLOGY),
    ):
        if any(map(words.subject.fullmatch, titles)):
            return found
        if is_notice and (
            retitled or (words.topic.search(text) and not words.topic.search(old_text))
        ):
            is_headed = any(map(words.subject.fullmatch, heading))
            if words.plea.search(text) or (is_headed and courtesy.search(text)):
                return found
    return BlockPage.CONSENT if any(map(wording.CONSENT_HEADLINE.fullmatch, titles)) else None


def is_about_consent(context: ParseContext, text: str) -> bool:
    """Whether most of this short text is about cookies, on a page with a button to accept them."""
    if not context.is_html or len(text) > _BRIEF:
        return False
    about = filter(wording.CONSENT_TOPIC.search, text.splitlines())
    return 2 * sum(map(len, about)) > len(text) and signs.asks_consent(context.html)


def _asks_for_login(context: ParseContext) -> bool:
    if headings := signs.headings(context.html, "h1"):
        return bool(wording.LOGIN.search(" ".join(headings)))
    return len(context.visible_text) < _BARE


def _is_challenge(context: ParseContext, title: str, text: str) -> bool:
    if challenges.in_short_page(context.text, title, text):
        return True
    scripted = len(text) < _BARE and context.html.find(".//script") is not None
    return scripted and context.document.status == 202


def _by_headline(context: ParseContext, title: str) -> BlockPage | None:
    headings, text = signs.headings(context.html, "h1", "h2", "h3"), context.own_text
    is_bare = len(text) < _NOTICE and not signs.has_list(context.html)
    main = headings[:1] or ([text.partition("\n")[0]] if is_bare else [])
    # "Lift 2: under maintenance" is about a lift, and so is a later heading "Under maintenance".
    headlines = [
        *signs.parts(title),
        *signs.parts(*main)[:1],
        *filter(wording.ABOUT_THE_SITE.match, signs.parts(*headings or main)),
    ]

    def announces(words: wording.Phrases) -> bool:
        if any(map(words.claim.fullmatch, headlines)) or signs.sent_to(context, words.address):
            return True
        return any(map(words.subject.fullmatch, headlines)) and bool(words.plea.search(text))

    if announces(wording.WAITING_ROOM):
        return BlockPage.WAITING_ROOM
    is_down = announces(wording.MAINTENANCE) or _says_site_is_down(text, is_bare=is_bare)
    if is_down and not signs.is_status_page(context, title):
        return BlockPage.MAINTENANCE
    about = wording.CONSENT_HEADLINE.fullmatch
    # A banner has a heading too, but then the page has more to say than the banner.
    headed = any(map(about, signs.parts(*headings[:1]))) and signs.is_all_one_box(
        context.html, text
    )
    if (
        headed
        or any(map(about, signs.parts(title)))
        or signs.sent_to(context, wording.CONSENT_ADDRESS)
    ):
        return BlockPage.CONSENT if signs.asks_consent(context.html) else None
    return None


def _says_site_is_down(text: str, *, is_bare: bool) -> bool:
    """In a few words: as a sentence of its own, or followed by a promise to be back."""
    down = wording.SITE_IS_DOWN.search(text) if len(text) < _NOTICE else None
    if not down:
        return False
    is_sentence = is_bare and any(
        map(wording.SITE_IS_DOWN.fullmatch, signs.parts(*text.splitlines()))
    )
    return is_sentence or bool(wording.MAINTENANCE.plea.search(text, down.end()))


def _is_redirect(context: ParseContext, text: str) -> bool:
    says_so = not text or bool(wording.REDIRECTING.search(text))
    return redirects.leaves(context.html, context.document.base_url, says_so=says_so)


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

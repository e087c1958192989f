"""Recognise the pages that a server sends, with a good status, in place of what was asked for."""

import re
from enum import StrEnum
from itertools import islice

from monitor.detection.context import ParseContext
from monitor.detection.formats import markup
from monitor.detection.values import DetectionError
from monitor.text import one_line


class BlockPage(StrEnum):
    CHALLENGE = "a bot challenge"
    LOGIN = "a login page"


_BRIEF = 1500  # characters of visible text; an article about challenges is longer
_BARE = 100
_CHALLENGE_TITLE = re.compile(
    r"(?:just a moment|one moment, please|attention required|access denied|ddos-guard|captcha"
    r"|client challenge|security check(?:point)?|(?:bot|human) verification|robot check"
    r"|pardon our interruption|vercel security checkpoint)\W*(?:$|[|-] )",
    re.I,
)
_CHALLENGE_TEXT = re.compile(
    r"checking (?:your browser|if the site connection is secure)|are you a (?:robot|human)"
    r"|(?:verify|verifying|confirm|prove|making sure)(?: that)? you(?: are|.re) "
    r"(?:a )?(?:human|not a (?:ro)?bot)|enable javascript and cookies to continue"
    r"|your request is being verified|incapsula incident",
    re.I,
)
_CHALLENGE_CODE = re.compile(
    rb"_cf_chl_opt|cf-browser-verification|/sgcaptcha/|gokuProps|captcha-delivery\.com"
    rb"|px-captcha|anubis_challenge"
)
_LOGIN = re.compile(
    r"\b(?:(?:log|sign)[ _-]?[io]n|sso|authenticat\w+|anmeld\w+|connexion|accedi|inloggen"
    r"|iniciar sesi.n|password required)\b",
    re.I,
)
_LOGIN_TITLE = re.compile(
    r"(?:please )?(?:log|sign)[ -]?in(?: required)?\W*(?:$|to |[|·–-] )", re.I
)


def find(context: ParseContext) -> BlockPage | None:
    if not context.is_html:
        return None
    tree = context.html
    title = markup.title(tree)[:200]
    has_password = any(field.get("type", "").lower() == "password" for field in tree.iter("input"))
    if has_password and (_LOGIN.search(title) or sent_to_login(context)):
        return BlockPage.LOGIN
    text = markup.visible_text(tree) if len(context.text) < 2**19 else None
    if text is None or len(text) > _BRIEF:
        return None
    if _CHALLENGE_TITLE.match(title) or _CHALLENGE_CODE.search(context.text):
        return BlockPage.CHALLENGE
    # A contact form may ask the same question, but it does not open with it.
    if _CHALLENGE_TEXT.search(f"{title}\n{text[: 2 * _BARE]}"):
        return BlockPage.CHALLENGE
    if context.document.status == 202 and len(text) < _BARE and tree.find(".//script") is not None:
        return BlockPage.CHALLENGE
    heading = "".join(text for h1 in islice(tree.iter("h1"), 3) for text in h1.itertext())
    asks = has_password and (_LOGIN.search(heading) or (not heading and len(text) < _BARE))
    return BlockPage.LOGIN if asks or _LOGIN_TITLE.match(title) or sent_to_login(context) else None


def sent_to_login(context: ParseContext) -> bool:
    asked, reached = (
        url.partition("?")[0] for url in (context.document.url, context.document.base_url)
    )
    return bool(_LOGIN.search(reached)) and not _LOGIN.search(asked)


def instead_of(wanted: str, context: ParseContext) -> DetectionError:
    """The error for a document that is not what the target's kind reads."""
    return DetectionError(f"expected {wanted}, but the server sent {_describe(context)}")


def _describe(context: ParseContext) -> str:
    if context.is_blank:
        return "an empty body"
    if context.root:
        return f"an XML document with the root <{context.root.name}>"
    if context.is_html:
        title = one_line(markup.title(context.html), 80)
        what = find(context) or "an HTML page"
        return f'{what} ("{title}")' if title else what
    media_type = one_line(context.media_type, 60) or "no content type"
    return f"something else ({media_type}, {len(context.body)} bytes)"

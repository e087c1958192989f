"""The signs of a bot challenge: a page that a firewall sends to test for a real browser.

Fetching looks for them in the headers of every answer, and in the body of an answer whose status
is already suspect. Detection looks for them in short pages that came with a good status. There a
false match would hold back a real page, so the two do not accept all the same signs.
"""

import re
from collections.abc import Mapping

_VENDOR_HEADERS = {
    "cf-mitigated": "Cloudflare",
    "x-amzn-waf-action": "AWS WAF",
    "x-vercel-mitigated": "Vercel",
    "sg-captcha": "SiteGround",
}

# Names and addresses in the scripts of challenges.
_SCRIPTS = rb"_cf_chl_opt|/sgcaptcha/|captcha-delivery\.com|px-captcha"

_IN_ERROR_PAGE = re.compile(
    _SCRIPTS
    # Firewalls add these two to ordinary pages as well, so they count only here.
    + rb"|_Incapsula_Resource|awsWafCookie"
    + rb"|<title>\s*(?:just a moment|attention required|checking your browser|ddos-guard"
    + rb"|making sure you\S{1,10} not a bot)|verify (?:that )?you are (?:a )?human",
    re.I,
)

_IN_SOURCE = re.compile(_SCRIPTS + rb"|cf-browser-verification|gokuProps|anubis_challenge")
_AS_TITLE = re.compile(
    r"(?:just a moment|one moment, please|attention required|access denied|ddos-guard|captcha"
    r"|client challenge|security check(?:point)?|(?:bot|human) verification|robot check"
    r"|pardon our interruption|vercel security checkpoint)\W*(?:$|[|-] )",
    re.I,
)
_IN_OPENING = re.compile(
    r"checking (?:your browser|if the site connection is secure)|are you a (?:robot|human)"
    r"|(?:verify|verifying|confirm|prove|making sure)(?: that)? you(?: are|.re) "
    r"(?:a )?(?:human|not a (?:ro)?bot)|enable javascript and cookies to continue"
    r"|your request is being verified|incapsula incident",
    re.I,
)
_OPENING = 200  # characters. A contact form may ask "Are you a robot?" too, but further down


def vendor(headers: Mapping[str, str]) -> str | None:
    """The firewall whose header marks the answer as a challenge. `headers` must ignore case."""
    for header, name in _VENDOR_HEADERS.items():
        if headers.get(header, "").lower() in ("challenge", "captcha"):
            return name
    return None


def in_error_page(source: bytes) -> bool:
    """Whether the unparsed body of an answer with a suspect status, such as 403, is a challenge."""
    return bool(_IN_ERROR_PAGE.search(source))


def in_short_page(source: bytes, title: str, visible_text: str) -> bool:
    """Whether a short page that came with a good status is a challenge."""
    return bool(
        _AS_TITLE.match(title)
        or _IN_SOURCE.search(source)
        or _IN_OPENING.search(f"{title}\n{visible_text[:_OPENING]}")
    )

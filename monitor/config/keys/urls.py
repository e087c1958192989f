"""Split a configured URL into what is sent, what is shown and what is secret."""

import base64
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote, unquote, unquote_to_bytes

from monitor.config.problems import SHORTEST_SECRET
from monitor.config.variables import Filled, Part
from monitor.text import MASK
from monitor.urls import escape, fragment_of, host_of, normalise, redact, secret_values

_ORIGIN = re.compile(r"\s*(?:feed:)?[\w+.-]+://(?:([^/?#]*)@)?[^/?#]*/?")
_ENDS_A_PARAMETER = re.compile(r"[&+#;]")
_LONG_SEGMENT = re.compile(r"[^/?&=.]{16,}")  # the token, when a whole path is a secret


class Header(NamedTuple):
    name: str
    value: str | None  # None removes an inherited header
    secrets: tuple[str, ...] = ()


class Address(NamedTuple):
    url: str  # without userinfo
    shown: str
    host: str
    authorization: Header | None = None  # from the userinfo
    secrets: tuple[str, ...] = ()
    identity: str | None = None  # as `Target.identity_url`
    fragment: str = ""  # kept apart, since it is not sent to a server
    shown_fragment: str = ""

    def with_fragment(self) -> "Address":
        """The address for a browser, where the fragment may choose what the page shows."""
        url, identity = self.url + self.fragment, (self.identity or self.url) + self.shown_fragment
        return self._replace(
            url=url,
            shown=self.shown + self.shown_fragment,
            secrets=(*self.secrets, *secret_values(self.fragment)),
            identity=None if identity == url else identity,
        )


def read_address(text: str) -> Address:
    address = _without_fragment(text)
    if "#" not in text:
        return address
    masked = _mask(_encoded(text.parts))[0] if isinstance(text, Filled) else text
    fragment, shown = fragment_of(join_url(text)), redact(fragment_of(masked))
    return address._replace(fragment=fragment, shown_fragment=shown)


def proxy_secrets(url: str) -> tuple[str, ...]:
    login = read_address("http://" + url.partition("://")[2]).authorization
    return login.secrets if login else ()


def join_url(text: str) -> str:
    """The URL, with any variable that fills a password or a parameter percent-encoded."""
    return _joined(_encoded(text.parts)) if isinstance(text, Filled) else text


def basic_auth(user: bytes, password: bytes) -> Header:
    encoded = base64.b64encode(user + b":" + password).decode()
    # With no password, the user name is the secret, as with many API keys.
    secret = (password or user).decode(errors="replace")
    return Header("Authorization", f"Basic {encoded}", (encoded, secret))


@functools.lru_cache(maxsize=256)  # targets under one header or variable share the answer
def spellings(secrets: tuple[str, ...]) -> tuple[str, ...]:
    """Each way that a server might echo the secrets, the longest first so that none is split."""
    forms = {
        form
        for secret in secrets
        if len(plain := unquote(secret)) >= SHORTEST_SECRET
        for form in (secret, plain, escape(plain), quote(plain), quote(plain, safe=""))
    }
    return tuple(sorted(forms, key=lambda form: (-len(form), form)))


def _without_fragment(text: str) -> Address:
    if type(text) is str and "=" not in text and "@" not in text:  # the usual case: no secret
        url = normalise(text)
        return Address(url, url, url.split("/", 3)[2])
    if isinstance(text, Filled):
        parts = _encoded(text.parts)
        sent = normalise(_joined(parts))
        shown, identity, hidden = _mask(parts)
        shown, identity = normalise(shown), normalise(identity)
    else:
        sent = shown = identity = normalise(text)
        hidden = []
    secrets = (*secret_values(sent), *hidden)
    authorization = None
    if "@" in sent and (origin := _ORIGIN.match(sent)) and (userinfo := origin[1]) is not None:
        user, _, password = userinfo.partition(":")
        if userinfo:
            authorization = basic_auth(unquote_to_bytes(user), unquote_to_bytes(password))
        sent, shown, identity = (u.replace(f"{userinfo}@", "", 1) for u in (sent, shown, identity))
    # These URLs are nearly always equal. They then share one string, which saves time and memory.
    redacted = redact(shown)
    identity = redacted if identity == shown else redact(identity)
    shown = sent if redacted == sent else redacted
    identity_url = None if identity == sent else identity
    return Address(sent, shown, host_of(sent), authorization, secrets, identity_url)


def _encoded(parts: Sequence[Part]) -> list[Part]:
    """Percent-encode the substituted parts that stand in the userinfo or in a parameter."""
    # Find the userinfo with each such part replaced by `x`, since a password may hold `@` and `/`.
    origin = _ORIGIN.match("".join("x" if part.substituted else part.text for part in parts))
    userinfo = range(*origin.span(1)) if origin else range(0)
    result, before = [], ""
    for part in parts:
        text = part.text
        if part.substituted and len(before) in userinfo:
            text = quote(text, safe=":" if len(userinfo) == 1 else "")  # it may be user:password
        elif part.substituted and "?" in before and before.endswith("="):
            text = _ENDS_A_PARAMETER.sub(lambda match: quote(match[0]), text)
        result.append(part if text == part.text else part._replace(text=text))
        before += "x" if part.substituted else text
    return result


def _mask(parts: Sequence[Part]) -> tuple[str, str, list[str]]:
    """The URL to show, the URL as an identity, and the secrets.

    The first masks each part that is `maybe_secret`, and the second only those that are `secret`.
    A host or port is never masked.
    """
    url = _joined(parts)
    origin = _ORIGIN.match(url)
    start = origin.end() if origin else 0
    shown = identity = url[:start]
    hidden, position = [], 0
    for part in parts:
        in_origin = max(start - position, 0)
        position += len(part.text)
        # Leave out any of this part that lies in the origin.
        tail = part._replace(text=part.text[in_origin:]) if in_origin else part
        if tail.text and tail.secret:
            shown, identity = shown + MASK, identity + MASK
            hidden += [tail.text, *_LONG_SEGMENT.findall(tail.text)]
        else:  # a variable that holds a base URL has its path shown, unless that is a secret
            shown += MASK if tail.text and tail.maybe_secret and not in_origin else tail.text
            identity += tail.text
    return shown, identity, hidden


def _joined(parts: Sequence[Part]) -> str:
    return "".join([part.text for part in parts])

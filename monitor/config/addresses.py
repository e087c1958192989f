"""Split a configured URL into what is sent, what is shown and what is secret."""

import base64
import functools
import re
from typing import NamedTuple
from urllib.parse import quote, unquote, unquote_to_bytes

from monitor.config.variables import Filled, Part
from monitor.target import MASK
from monitor.urls import escape, host_of, normalise, redact, secret_values

# Scrubbing anything shorter from titles and links would damage ordinary text.
_SHORTEST_SECRET = 6
_ORIGIN = re.compile(r"\s*(?:feed:)?[\w+.-]+://(?:([^/?#]*)@)?[^/?#]*/?")


class Header(NamedTuple):
    name: str
    value: str | None  # None takes away a default
    secrets: tuple[str, ...] = ()


class Address(NamedTuple):
    url: str  # without userinfo
    shown: str
    host: str
    authorization: Header | None = None  # from the userinfo
    secrets: tuple[str, ...] = ()


def read_address(text: str) -> Address:
    sent = shown = normalise(join_url(text))
    secrets = secret_values(sent) if "=" in sent else []
    if isinstance(text, Filled):
        masked, hidden = _mask(text.parts)
        shown = normalise(masked)
        secrets += hidden
    authorization = None
    if "@" in sent and (userinfo := _userinfo(sent)) is not None:
        user, _, password = userinfo.partition(":")
        if userinfo:
            authorization = basic(unquote_to_bytes(user), unquote_to_bytes(password))
        sent, shown = (url.replace(f"{_userinfo(url)}@", "", 1) for url in (sent, shown))
    shown = redact(shown)
    return Address(
        sent, sent if shown == sent else shown, host_of(sent), authorization, (*secrets,)
    )


def join_url(text: str) -> str:
    """The URL, with any variable that fills a password or a parameter percent-encoded."""
    if not isinstance(text, Filled):
        return text
    outline = "".join("x" if part.outside else part.text for part in text.parts)
    origin = _ORIGIN.match(outline)
    userinfo = range(*origin.span(1)) if origin else range(0)
    url, position = "", 0
    for part in text.parts:
        if part.outside and position in userinfo:
            whole = len(userinfo) == 1  # one variable holds `user:password`
            url += quote(part.text, safe=":" if whole else "")
        else:
            url += _in_context(part, url)
        position += 1 if part.outside else len(part.text)
    return url


def basic(user: bytes, password: bytes) -> Header:
    encoded = base64.b64encode(user + b":" + password).decode()
    # With no password, the user name is the key.
    secret = (password or user).decode(errors="replace")
    return Header("Authorization", f"Basic {encoded}", (encoded, secret))


@functools.lru_cache(maxsize=256)  # the targets under one default header share the answer
def spellings(secrets: tuple[str, ...]) -> tuple[str, ...]:
    """Each way that a server might echo the secrets, the longest first so that none is split."""
    forms = {
        form
        for secret in secrets
        for plain in (secret, unquote(secret))
        if len(plain) >= _SHORTEST_SECRET
        for form in (plain, escape(plain), quote(plain), quote(plain, safe=""), _parameter(plain))
    }
    return tuple(sorted(forms, key=lambda form: (-len(form), form)))


def _mask(parts: tuple[Part, ...]) -> tuple[str, list[str]]:
    """The URL with its secret parts masked, and those parts. A host or port is never one."""
    url = join_url(Filled("", parts))
    origin = _ORIGIN.match(url)
    start = origin.end() if origin else 0
    # Measured from the end, where the parts stand as `join_url` wrote them.
    shown, end, hidden = "", len(url), []
    for index in reversed(range(len(parts))):
        if end <= start:
            break
        part = parts[index]
        text = _in_context(part, "".join(earlier.text for earlier in parts[:index]))
        begin = max(end - len(text), start)
        piece = url[begin:end]
        if piece and Part(piece, part.outside, part.declared).secret:
            hidden.append(piece)
            piece = MASK
        shown, end = piece + shown, begin
    return url[:end] + shown, hidden


def _in_context(part: Part, before: str) -> str:
    is_parameter = part.outside and "?" in before and before.endswith("=")
    return _parameter(part.text) if is_parameter else part.text


def _parameter(value: str) -> str:
    return re.sub(r"[&+#;]", lambda match: quote(match[0]), value)


def _userinfo(url: str) -> str | None:
    origin = _ORIGIN.match(url)
    return origin[1] if origin else None

"""Normalise URLs for sending, and redact them for showing.

No error here quotes its URL, which may hold a secret.
"""

import functools
import ipaddress
import re
from urllib.parse import quote, unquote

from monitor.text import MASK

_OWN_PORTS = {"http": 80, "https": 443}
_LABEL = r"[a-z0-9_-]{1,63}+"
_HOST = re.compile(rf"{_LABEL}(?:\.{_LABEL})*+\.?")
_KEPT = r"A-Za-z0-9._~!$&'()*+,;=:@/?\[\]-"
_ALREADY_NORMAL = re.compile(
    rf"https?://(?=[^/]{{1,253}}/){_HOST.pattern}/(?:[{_KEPT}]++|%[0-9A-Fa-f]{{2}})*+"
)
_NEEDS_ESCAPE = re.compile(rf"[^%{_KEPT}]+|%(?![0-9A-Fa-f]{{2}})")
_PARTS = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://([^/?#]*)([^#]*)")
_HOST_AND_PORT = re.compile(r"(\[[^\]]*\]|[^:]*)(?::(.*))?", re.DOTALL)
_FEED_SCHEME = re.compile(r"\Afeed:(?:(?://)?(?=https?://)|(//))", re.IGNORECASE)
# What copying from a page or a chat leaves around an address.
_PADDING = "".join(map(chr, [*range(0x21), 0xA0, *range(0x2000, 0x2010), 0x202F, 0x3000, 0xFEFF]))

_USERINFO = re.compile(r"(?<=://)[^/?#]*@")
_PARAMETER = re.compile(r"(?<=[?&;#])([^=?&;#\s]++)=([^&#\s]+)")
_SECRET_NAME = re.compile(
    r"token|secret|passw|passphrase|passcode|credential|signature|authoriz|cookie|session"
    r"|(?:api|access|auth|app|feed|rss|pass|private|user|client|license)key"
    r"|(?<![a-z])(?:key|auth|sig|pass|pwd|pw|jwt|hmac|bearer|pat|otp|sid|appid)(?![a-z])"
)
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])")


def normalise(text: str) -> str:
    """An http(s) URL in ASCII, ready to send unchanged. Existing escapes are kept."""
    if _ALREADY_NORMAL.fullmatch(text):
        return text
    text = re.sub(r"[\t\r\n]", "", text.strip(_PADDING))
    text = _FEED_SCHEME.sub(lambda match: "http://" if match[1] else "", text)
    parts = _PARTS.match(text)
    if parts is None or (scheme := parts[1].lower()) not in _OWN_PORTS:
        raise ValueError("the URL must start with http:// or https://")
    if "\\" in parts[2]:
        raise ValueError("the URL has a backslash before its path")
    userinfo, at, address = parts[2].rpartition("@")
    userinfo = escape(userinfo).replace("@", "%40").replace("[", "%5B").replace("]", "%5D")
    rest = "/" + parts[3] if parts[3].startswith("?") else parts[3]
    return f"{scheme}://{userinfo}{at}{_address(address, scheme)}{escape(rest)}"


def fragment_of(text: str) -> str:
    """The fragment with its `#`, or "". `normalise` drops it; only a browser has a use for it."""
    fragment = re.sub(r"[\t\r\n]", "", text.strip(_PADDING)).partition("#")[2]
    return fragment and "#" + "#".join(map(escape, fragment.split("#")))


def escape(text: str) -> str:
    """Percent-encode what cannot stand in a path or a query, and nothing else."""
    try:
        # A header that was not UTF-8 arrives with its bytes as surrogates: send those bytes back.
        return _NEEDS_ESCAPE.sub(lambda match: quote(match[0], errors="surrogateescape"), text)
    except UnicodeEncodeError:
        raise ValueError("the URL is not valid Unicode") from None


def host_of(url: str) -> str:
    """The host in lower case, with the port unless it is the scheme's own."""
    parts = _PARTS.match(url)
    if parts is None:
        raise ValueError("the URL has no host")
    own_port = _OWN_PORTS.get(parts[1].lower())
    return parts[2].rpartition("@")[2].lower().removesuffix(f":{own_port}")


def redact(url: str) -> str:
    """Mask the userinfo, and the value of each parameter whose name suggests a secret."""
    if "@" in url:
        url = _USERINFO.sub(MASK + "@", url)
    if "=" in url:
        url = _PARAMETER.sub(_masked, url)
    return url


def secret_values(url: str) -> list[str]:
    """The parameter values that `redact` masks, as they stand in the URL."""
    found = []
    for name, value in _PARAMETER.findall(url):
        if looks_secret(unquote(name)):
            found.append(value)
        elif "=" in value:
            found += [inner for key, inner in _nested(value) if looks_secret(unquote(key))]
    return found


@functools.lru_cache(maxsize=1024)
def looks_secret(name: str) -> bool:
    """Whether the name of a parameter, header or variable suggests that its value is secret."""
    return _SECRET_NAME.search(_WORD_START.sub("_", name).lower()) is not None


def _masked(parameter: re.Match[str]) -> str:
    name, value = parameter.groups()
    if looks_secret(unquote(name)):
        return f"{name}={MASK}"
    for key, inner in _nested(value):
        if looks_secret(unquote(key)):
            return f"{name}={value[: value.index(f'{key}={inner}')]}{key}={MASK}"
    return parameter[0]


def _nested(value: str) -> list[tuple[str, str]]:
    """Parameters inside a value: after a semicolon, or in the query of another URL."""
    return re.findall(r"[?;]([^=?;]++)=([^?;]+)", value)


def _address(text: str, scheme: str) -> str:
    match = _HOST_AND_PORT.fullmatch(text)
    assert match is not None
    host, port = _host(match[1]), match[2]
    if not port:
        return host
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) < 65536:
        raise ValueError("the URL's port is not a number from 1 to 65535")
    return host if int(port) == _OWN_PORTS[scheme] else f"{host}:{int(port)}"


def _host(text: str) -> str:
    if not text:
        raise ValueError("the URL has no host")
    if len(text) > 1000:  # Punycode takes quadratic time, and a redirect can name any host
        raise ValueError("the URL's host is too long")
    try:
        if text.startswith("[") and text.endswith("]") and "%" not in text:
            return f"[{ipaddress.IPv6Address(text[1:-1]).compressed}]"
        host = unquote(text)
        host = host.lower() if host.isascii() else _punycode(host)
    except ValueError:
        host = ""
    if len(host) > 253 or not _HOST.fullmatch(host):
        raise ValueError("the URL's host is not a valid name or address")
    return host


def _punycode(host: str) -> str:
    import idna

    try:
        return idna.encode(host, uts46=True).decode()
    except idna.IDNAError:
        # IDNA 2008 forbids some names that browsers open, such as those with emoji.
        return host.encode("idna").decode().lower()

"""Parse the URLs that servers supply in redirects and links, and compare their origins."""

import re
import socket
from collections.abc import Iterable
from contextlib import suppress

from yarl import URL

from monitor import urls
from monitor.fetching.failures import FetchError
from monitor.fetching.types import Fault

_MAX_LENGTH = 16 * 1024
_START = re.compile(r"(?:([a-z][a-z0-9+.-]{0,31}):)?(//)?", re.IGNORECASE)
_NUMERIC = re.compile(r"(0x[0-9a-f]*|\d+)(\.(0x[0-9a-f]*|\d+)){0,3}\.?")
_LINK = re.compile(r'<([^<>]*+)>((?:[^",<]++|"[^"]*+")*+)')
_PARAMETER = re.compile(r';\s*+([\w*-]++)\s*+=\s*+(?:"([^"]*+)"|([^;\s]*+))')
_MAX_LINKS = 64
_PRELOAD_RELATIONS = {"preload", "modulepreload", "prefetch", "preconnect", "dns-prefetch"}


def parse(url: str) -> URL:
    """A target's own URL, to be sent as it was written."""
    return _with_dotted_address(URL(url.partition("#")[0], encoded=True))


def resolve(base: URL, link: str) -> URL:
    """`link` as an ASCII http(s) URL with no credentials, its escapes left as they came."""
    if len(link) > _MAX_LENGTH:
        message = f"led to an address over the limit of {_MAX_LENGTH:,} characters"
        raise FetchError(Fault.LIMIT, message)
    link = link.strip().partition("#")[0]
    start = _START.match(link)
    assert start is not None  # both parts are optional
    scheme = (start[1] or base.scheme).lower()
    if scheme not in ("http", "https", "feed"):
        raise FetchError(Fault.REFUSED, f"refused to follow a {scheme}: address")
    try:
        if start[0]:
            text = urls.normalise(link if start[1] else f"{scheme}:{link}")
        else:
            text = urls.escape(link)
        url = base.join(URL(text, encoded=True)).with_user(None)
    except ValueError as error:
        raise FetchError(Fault.HTTP, f"led to an address that cannot be used: {error}") from None
    return _with_dotted_address(url)


def from_header(base: URL, values: Iterable[str]) -> tuple[tuple[str, str], ...]:
    """The relation and absolute URL of each usable link in `Link` headers (RFC 8288)."""
    found: list[tuple[str, str]] = []
    for link, parameters in _LINK.findall(",".join(values)[: 4 * _MAX_LENGTH]):
        named = {name.lower(): a or b for name, a, b in reversed(_PARAMETER.findall(parameters))}
        relations = [r for r in named.get("rel", "").lower().split() if r not in _PRELOAD_RELATIONS]
        if relations and "anchor" not in named:  # an anchor makes it another document's link
            with suppress(FetchError):
                url = str(resolve(base, link))
                found += ((relation, url) for relation in relations if relation.isprintable())
        if len(found) >= _MAX_LINKS:
            break
    return tuple(found[:_MAX_LINKS])


def same_origin(own: URL, url: URL) -> bool:
    """An upgrade from http to https on the standard ports counts too, as it only adds safety."""
    if own.raw_host != url.raw_host:
        return False
    ends = (own.scheme, own.port, url.scheme, url.port)
    return ends[:2] == ends[2:] or ends == ("http", 80, "https", 443)


def _with_dotted_address(url: URL) -> URL:
    """Read `2130706433`, `0x7f.1` and `127.1` as a browser does. aiohttp refuses these forms."""
    host = url.raw_host or ""
    if _NUMERIC.fullmatch(host):
        with suppress(OSError):
            dotted = socket.inet_ntoa(socket.inet_aton(host.rstrip(".")))
            return url if dotted == host else url.with_host(dotted)
    return url

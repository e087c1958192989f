"""Addresses that a target supplies, and the origin that its credentials belong to."""

import re
import socket
from contextlib import suppress
from urllib.parse import quote

from yarl import URL

from monitor.fetching.failures import FetchError
from monitor.fetching.values import Fault

_LENGTH = 16 * 1024
_KEPT = "%/:?#[]@!$&'()*+,;=~|"
_PARTS = re.compile(r"((?:[a-z][a-z0-9+.-]*:)?//[^/?#]*)?([^#]*)", re.IGNORECASE)
_NUMERIC = re.compile(r"(0x[0-9a-f]*|\d+)(\.(0x[0-9a-f]*|\d+)){0,3}\.?")
_HOST = re.compile(r"[\w.-]+|[0-9a-f:.]+", re.ASCII)


def resolve(base: URL, link: str) -> URL:
    """`link` as an ASCII http(s) URL with no credentials, its escapes left as they came."""
    if len(link) > _LENGTH:
        raise FetchError(Fault.LIMIT, f"led to an address over the limit of {_LENGTH} characters")
    try:
        url = base.join(_parse(link.strip()))
        if url.scheme not in ("http", "https"):
            raise FetchError(Fault.REFUSED, f"refused to follow a {url.scheme[:20]}: address")
        return url.with_user(None).with_host(_plain_host(url.raw_host or ""))
    except ValueError:
        raise FetchError(Fault.HTTP, "led to an address that is not a valid URL") from None


def same_origin(home: URL, url: URL) -> bool:
    """Also true for the step from http to https on the standard ports, which only adds safety."""
    if home.raw_host != url.raw_host:
        return False
    ends = (home.scheme, home.port, url.scheme, url.port)
    return ends[:2] == ends[2:] or ends == ("http", 80, "https", 443)


def _parse(link: str) -> URL:
    parts = _PARTS.match(link)
    assert parts  # every part is optional
    # Raw bytes reach us as UTF-8 or as surrogates; either way the same bytes go back.
    rest = quote(parts[2], safe=_KEPT, errors="surrogateescape")
    return URL((str(URL(parts[1])) if parts[1] else "") + rest, encoded=True)


def _plain_host(host: str) -> str:
    """Read `2130706433`, `0x7f.1` and `127.1` as a browser does."""
    if not _HOST.fullmatch(host):
        raise ValueError("not a host")
    if _NUMERIC.fullmatch(host):
        with suppress(OSError):
            return socket.inet_ntoa(socket.inet_aton(host.rstrip(".")))
    return host

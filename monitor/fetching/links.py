"""Addresses that a target supplies, and the origin that its credentials belong to."""

import re
import socket
from contextlib import suppress

from yarl import URL

from monitor import urls
from monitor.fetching.failures import FetchError
from monitor.fetching.values import Fault

_LENGTH = 16 * 1024
_START = re.compile(r"(?:([a-z][a-z0-9+.-]{0,31}):)?(//)?", re.IGNORECASE)
_NUMERIC = re.compile(r"(0x[0-9a-f]*|\d+)(\.(0x[0-9a-f]*|\d+)){0,3}\.?")


def resolve(base: URL, link: str) -> URL:
    """`link` as an ASCII http(s) URL with no credentials, its escapes left as they came."""
    if len(link) > _LENGTH:
        raise FetchError(Fault.LIMIT, f"led to an address over the limit of {_LENGTH:,} characters")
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


def same_origin(home: URL, url: URL) -> bool:
    """Also true for the step from http to https on the standard ports, which only adds safety."""
    if home.raw_host != url.raw_host:
        return False
    ends = (home.scheme, home.port, url.scheme, url.port)
    return ends[:2] == ends[2:] or ends == ("http", 80, "https", 443)


def _with_dotted_address(url: URL) -> URL:
    """Read `2130706433`, `0x7f.1` and `127.1` as a browser does."""
    host = url.raw_host or ""
    if _NUMERIC.fullmatch(host):
        with suppress(OSError):
            return url.with_host(socket.inet_ntoa(socket.inet_aton(host.rstrip("."))))
    return url

"""Decide who may call a route, by the request's host name, origin and token."""

import base64
import hmac
import ipaddress
import re
from collections.abc import Collection
from hashlib import sha256

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.settings import Config
from monitor.text import one_line
from monitor.web.request import DAEMON, RequestError

PUBLIC: web.AppKey[frozenset[object]] = web.AppKey("public")  # the routes that anyone may call
_PORT = re.compile(r":\d*$")


@web.middleware
async def check_access(request: web.Request, handler: Handler) -> web.StreamResponse:
    if request.match_info.route.resource not in request.app[PUBLIC]:
        config = request.app[DAEMON].config
        _check_host(request, config.allowed_hosts)
        if request.method not in ("GET", "HEAD"):
            _check_origin(request, config)
        if config.token:
            _check_token(request, config.token)
    return await handler(request)


def _check_host(request: web.Request, allowed: Collection[str] | None) -> None:
    """Protect against DNS rebinding, in which another site points its own name at this address."""
    host = _PORT.sub("", request.headers.get("Host", "")).lower().removesuffix(".")
    if allowed is None or not host or host in allowed or _is_ip_literal(host):
        return
    if not any(name.startswith("*.") and host.endswith(name[1:]) for name in allowed):
        raise RequestError(f"'{one_line(host, 100)}' is not in the config's allowed_hosts", 421)


def _check_origin(request: web.Request, config: Config) -> None:
    """Refuse a request that a browser makes for another site's page (CSRF)."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if site is None and origin is None:  # a script, and not a browser
        return
    if site is not None:
        same_origin = site == "same-origin"
    else:  # browsers send Sec-Fetch-Site only over https and to loopback
        hosts = (request.headers.get("Host"), request.headers.get("X-Forwarded-Host"))
        same_origin = (origin or "").partition("://")[2] in filter(None, hosts)
    if not same_origin:
        raise RequestError("a page on another site may not call this", 403)
    if not config.token and config.allowed_hosts is None:
        # With DNS rebinding, another site's page passes as same-origin. No token or list of hosts
        # stops that here, so accept only localhost and IP addresses.
        _check_host(request, ["localhost"])


def _check_token(request: web.Request, token: str) -> None:
    # Hashes are compared, so that the time taken does not reveal the token's length.
    wanted = sha256(token.encode()).digest()
    sent = _tokens_in(request.headers.get("Authorization", ""))
    if not any(hmac.compare_digest(sha256(each).digest(), wanted) for each in sent):
        raise RequestError("send the token as Bearer, or as Basic's password", 401)


def _is_ip_literal(host: str) -> bool:
    try:
        ipaddress.ip_address(host[1:-1] if host[0] + host[-1] == "[]" else host)
    except ValueError:
        return False
    return True


def _tokens_in(header: str) -> list[bytes]:
    """The values in an Authorization header that could be the token."""
    scheme, _, value = header.encode(errors="surrogateescape").strip().partition(b" ")
    if scheme.lower() == b"bearer":
        return [value.strip()]
    if scheme.lower() != b"basic":
        return []
    try:
        pair = base64.b64decode(value)
    except ValueError:
        return []
    # The token may be the password, or the user name, which is what https://TOKEN@host/ sends.
    return [pair.partition(b":")[2], pair.removesuffix(b":")]

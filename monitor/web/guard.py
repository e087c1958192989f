"""Who may call a route, the answers to errors, and the headers of every answer."""

import base64
import hashlib
import hmac
import ipaddress
import re
from collections.abc import Collection

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.settings import Config
from monitor.storage.database import DatabaseError
from monitor.text import one_line
from monitor.web.live import LIVE
from monitor.web.parameters import RequestError

POLICY = "default-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
PUBLIC: web.AppKey[frozenset[object]] = web.AppKey("public")  # resources that are not guarded
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    # With `no-referrer`, browsers would send our own forms with `Origin: null`.
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_CHALLENGES = ('Basic realm="monitor", charset="UTF-8"', 'Bearer realm="monitor"')
_PORT = re.compile(r":\d*$")


@web.middleware
async def check_access(request: web.Request, handler: Handler) -> web.StreamResponse:
    if request.match_info.route.resource not in request.app[PUBLIC]:
        config = request.app[LIVE].config
        _check_host(request, config.allowed_hosts)
        if request.method not in ("GET", "HEAD"):
            _check_origin(request, config)
        _check_token(request, config.token)
    return await handler(request)


@web.middleware
async def explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RequestError as error:
        response = _error(request, error.status, str(error))
        if error.status == 401:
            response.headers.extend([("WWW-Authenticate", each) for each in _CHALLENGES])
    except DatabaseError as error:
        response = _error(request, 503, str(error))
        response.headers["Retry-After"] = "5"
    return response


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Server"] = "adaptive-monitor"


def _check_host(request: web.Request, allowed: Collection[str] | None) -> None:
    """Stops DNS rebinding, by which another site points a name of its own at this address."""
    host = _PORT.sub("", request.headers.get("Host", "")).lower().removesuffix(".")
    if allowed is None or not host or host in allowed or _is_ip_literal(host):
        return
    if not any(name.startswith("*.") and host.endswith(name[1:]) for name in allowed):
        raise RequestError(f"'{one_line(host, 100)}' is not in the config's allowed_hosts", 421)


def _check_origin(request: web.Request, config: Config) -> None:
    """Refuses what a browser sends for a page of another site. Scripts send neither header."""
    site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
    if site is None and origin is None:
        return
    if site is not None:
        own = site == "same-origin"
    else:  # browsers send Sec-Fetch-Site only over https and to loopback
        hosts = (request.headers.get("Host"), request.headers.get("X-Forwarded-Host"))
        own = (origin or "").partition("://")[2] in filter(None, hosts)
    if not own:
        raise RequestError("a page on another site may not call this", 403)
    if not config.token and config.allowed_hosts is None:
        # After DNS rebinding a foreign page counts as our own, so here a name must be vouched for.
        _check_host(request, ["localhost"])


def _check_token(request: web.Request, token: str | None) -> None:
    if token:
        wanted = _digest(token.encode())
        sent = _tokens_in(request.headers.get("Authorization", ""))
        if not any(hmac.compare_digest(_digest(each), wanted) for each in sent):
            raise RequestError("send the token as Bearer, or as Basic's password", 401)


def _is_ip_literal(host: str) -> bool:
    try:
        ipaddress.ip_address(host[1:-1] if host[0] + host[-1] == "[]" else host)
    except ValueError:
        return False
    return True


def _tokens_in(header: str) -> list[bytes]:
    scheme, _, value = header.encode(errors="surrogateescape").strip().partition(b" ")
    if scheme.lower() == b"bearer":
        return [value.strip()]
    if scheme.lower() != b"basic":
        return []
    try:
        pair = base64.b64decode(value)
    except ValueError:
        return []
    # As the password, or as the user, which is what https://TOKEN@host/ sends.
    return [pair.partition(b":")[2], pair.removesuffix(b":")]


def _digest(secret: bytes) -> bytes:
    """Comparing hashes takes the same time whatever the length of the token."""
    return hashlib.sha256(secret).digest()


def _error(request: web.Request, status: int, message: str) -> web.Response:
    if request.path.startswith("/api/"):
        return web.json_response({"error": message}, status=status)
    return web.Response(status=status, text=f"{message}\n")

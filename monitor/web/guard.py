"""What stands around every route: the token, the answers to errors, and the headers."""

import base64
import hashlib
import hmac

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.storage.database import DatabaseError
from monitor.web.live import LIVE
from monitor.web.parameters import RequestError

POLICY = "default-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
PUBLIC: web.AppKey[frozenset[object]] = web.AppKey("public")  # resources that are not guarded
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@web.middleware
async def require_token(request: web.Request, handler: Handler) -> web.StreamResponse:
    token = request.app[LIVE].config.token
    if token and request.match_info.route.resource not in request.app[PUBLIC]:
        wanted = _digest(token.encode())
        offers = _tokens_in(request.headers.get("Authorization", ""))
        if not any(hmac.compare_digest(_digest(offer), wanted) for offer in offers):
            response = _error(request, 401, "send the token as Bearer, or as Basic's password")
            response.headers.add("WWW-Authenticate", 'Basic realm="monitor", charset="UTF-8"')
            response.headers.add("WWW-Authenticate", 'Bearer realm="monitor"')
            return response
    return await handler(request)


@web.middleware
async def explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RequestError as error:
        return _error(request, error.status, str(error))
    except DatabaseError as error:
        response = _error(request, 503, str(error))
        response.headers["Retry-After"] = "5"
        return response


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Server"] = "adaptive-monitor"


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

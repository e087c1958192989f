"""The table of routes, and what all answers share. Metrics and health never touch the database."""

from collections.abc import Iterable

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.storage.database import Database, DatabaseError
from monitor.storage.reports import Reports
from monitor.web import access, api, feed, pages
from monitor.web.rendering import BASE_POLICY
from monitor.web.request import DAEMON, REPORTS, RequestError, RunningDaemon

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"
_HEADERS = {
    "Content-Security-Policy": BASE_POLICY,
    "X-Content-Type-Options": "nosniff",
    # With `no-referrer`, browsers would send our own forms with `Origin: null`.
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_AUTH_SCHEMES = ('Basic realm="monitor", charset="UTF-8"', 'Bearer realm="monitor"')


def create_app(
    daemon: RunningDaemon, database: Database, public_routes: Iterable[web.RouteDef] = ()
) -> web.Application:
    """`public_routes`, such as WebSub's callbacks, are served to anyone."""
    app = web.Application(middlewares=[_explain_errors, access.check_access])
    app[DAEMON] = daemon
    app[REPORTS] = Reports(database)
    app.on_response_prepare.append(_add_headers)
    public = [web.get("/-/healthy", _healthy), web.get("/-/ready", _ready), *public_routes]
    app[access.PUBLIC] = frozenset(route.resource for route in app.add_routes(public))
    app.add_routes(
        [
            web.get("/metrics", _metrics),
            web.get("/api/v1/targets", api.targets),
            web.get("/api/v1/items", api.items),
            web.post("/api/v1/refresh", api.refresh),
            web.get("/feed.atom", feed.atom),
            web.get("/", pages.status),
            web.get("/target", pages.target),
            web.get("/item", pages.item),
            web.get("/hosts", pages.hosts),
            web.post("/refresh", pages.refresh),
        ]
    )
    return app


async def _metrics(request: web.Request) -> web.Response:
    body = request.app[DAEMON].exposition()
    return web.Response(body=body, headers={"Content-Type": _PROMETHEUS_TEXT})


async def _healthy(request: web.Request) -> web.Response:
    return _health_answer("healthy", request.app[DAEMON].unhealthy())


async def _ready(request: web.Request) -> web.Response:
    return _health_answer("ready", request.app[DAEMON].unready())


def _health_answer(word: str, problem: str | None) -> web.Response:
    if problem is None:
        return web.Response(text=f"{word}\n")
    return web.Response(status=503, text=f"not {word}: {problem}\n")


@web.middleware
async def _explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RequestError as error:
        status, message = error.status, str(error)
    except DatabaseError as error:
        status, message = 503, str(error)
    if request.path.startswith("/api/"):
        response = web.json_response({"error": message}, status=status)
    else:
        response = web.Response(status=status, text=f"{message}\n")
    if status == 401:
        response.headers.extend([("WWW-Authenticate", each) for each in _AUTH_SCHEMES])
    elif status == 503:
        response.headers["Retry-After"] = "5"
    return response


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Server"] = "adaptive-monitor"

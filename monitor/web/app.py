"""Put the routes together. Metrics and health never touch the database."""

from collections.abc import Iterable

from aiohttp import web

from monitor.storage.database import Database
from monitor.storage.reports import Reports
from monitor.web import api, feed, guard, pages
from monitor.web.live import LIVE, REPORTS, Live

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"


def create_app(
    live: Live, database: Database, public_routes: Iterable[web.RouteDef] = ()
) -> web.Application:
    """`public_routes`, such as WebSub's callbacks, are served to anyone."""
    app = web.Application(middlewares=[guard.explain_errors, guard.check_access])
    app[LIVE] = live
    app[REPORTS] = Reports(database)
    app.on_response_prepare.append(guard.add_headers)
    public = [web.get("/-/healthy", _healthy), web.get("/-/ready", _ready), *public_routes]
    app[guard.PUBLIC] = frozenset(route.resource for route in app.add_routes(public))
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
    body = request.app[LIVE].exposition()
    return web.Response(body=body, headers={"Content-Type": _PROMETHEUS_TEXT})


async def _healthy(request: web.Request) -> web.Response:
    return _health_answer("healthy", request.app[LIVE].unhealthy())


async def _ready(request: web.Request) -> web.Response:
    return _health_answer("ready", request.app[LIVE].unready())


def _health_answer(word: str, problem: str | None) -> web.Response:
    if problem is None:
        return web.Response(text=f"{word}\n")
    return web.Response(status=503, text=f"not {word}: {problem}\n")

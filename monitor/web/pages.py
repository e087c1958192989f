"""The status page and the page of one target: gather what they show."""

import asyncio
import math
from dataclasses import replace

from aiohttp import web

from monitor.reporting.delays import SAMPLE, Delays
from monitor.storage import item_log, listing
from monitor.storage.item_log import ItemFilter
from monitor.storage.listing import Sort, TargetFilter
from monitor.web.links import PAGE_SIZE, PageView
from monitor.web.live import LIVE, REPORTS, overview_for
from monitor.web.parameters import LARGEST, Parameters, RequestError
from monitor.web.rendering import render

_RECENT = 8
_RECENT_OF_ONE = 15


async def status(request: web.Request) -> web.Response:
    live, reports, query = request.app[LIVE], request.app[REPORTS], Parameters(request)
    view = PageView(
        query.selection(),
        query.choice("sort", Sort) or Sort.SHARE,
        query.flag("reverse"),
        query.number("page", 1, 1, LARGEST),
    )
    overview = await overview_for(request)
    matches = overview.totals.conditions.total()
    if view.selection != TargetFilter():
        matches = await listing.count_targets(reports, view.selection)
    pages = max(1, math.ceil(matches / PAGE_SIZE))
    view = replace(view, page=min(view.page, pages))
    targets = await listing.page_of_targets(
        reports, view.selection, view.sort, view.descending, view.places, overview.default_demand
    )
    recent = ItemFilter(group=view.selection.group)
    return await _page(
        "status.html",
        overview=overview,
        view=view,
        matches=matches,
        pages=pages,
        targets=targets,
        models=await listing.read_models(reports, [target.id for target in targets]),
        recent=await item_log.latest_items(reports, recent, _RECENT),
        delays=Delays.of(await item_log.latest_delays(reports, SAMPLE)),
        in_use=live.budget_in_use(),
        trouble=live.unhealthy() or live.unready(),
        reload_error=live.reload_error(),
    )


async def target(request: web.Request) -> web.Response:
    reports = request.app[REPORTS]
    found = await Parameters(request).target("name", reports)
    if found is None:
        raise RequestError("name: say which target")
    recent = ItemFilter(found.id, baseline=True)
    return await _page(
        "target.html",
        overview=await overview_for(request),
        target=found,
        model=(await listing.read_models(reports, [found.id])).get(found.id),
        recent=await item_log.latest_items(reports, recent, _RECENT_OF_ONE),
        delays=Delays.of(await item_log.latest_delays(reports, SAMPLE, found.id)),
    )


async def _page(template: str, **values: object) -> web.Response:
    # In a thread, since the first page also imports Jinja and compiles the templates.
    html, policy = await asyncio.to_thread(render, template, values)
    headers = {"Content-Security-Policy": policy}
    return web.Response(text=html, content_type="text/html", headers=headers)

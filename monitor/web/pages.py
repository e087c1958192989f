"""The HTML pages: gather what each one shows."""

import asyncio
import math
import time
from dataclasses import dataclass, replace

from aiohttp import web

from monitor.reporting.alerts import Alert, config_refused, read_alerts
from monitor.reporting.delays import SAMPLE, Delays
from monitor.reporting.facts import CERTIFICATE_WARNING, read_details
from monitor.reporting.overview import Overview
from monitor.storage import item_log, listing
from monitor.storage.item_log import ItemQuery, ItemReport
from monitor.storage.listing import Sort, TargetFilter
from monitor.storage.reports import Reports, TargetReport
from monitor.storage.totals import read_hosts
from monitor.web.api import queue_refresh
from monitor.web.links import Location, address
from monitor.web.live import LIVE, REPORTS, overview_for
from monitor.web.parameters import LARGEST, Parameters, RequestError
from monitor.web.rendering import render

_ITEMS = 15  # on one page
_ROWS = 50  # of a table
_IN_TROUBLE = 6
_BUSIEST_HOSTS = 5


@dataclass(frozen=True, slots=True)
class _ItemList:
    reports: list[ItemReport]
    search: str
    before: int  # the cursor of this page; 0 on the first
    older: int | None  # that of the next


@dataclass(frozen=True, slots=True)
class _TargetTable:
    targets: list[TargetReport]
    filter: TargetFilter
    sort: Sort
    reverse: bool
    descending: bool
    places: range
    page: int
    pages: int
    matches: int


async def status(request: web.Request) -> web.Response:
    live, reports, query = request.app[LIVE], request.app[REPORTS], Parameters(request)
    overview = await overview_for(request)
    table = await _target_table(reports, query, overview)
    kept = ("q", "group", "state", "host", "sort", "reverse", "page", "search", "before")
    expiring_before = overview.now + CERTIFICATE_WARNING
    wanted = ItemQuery(group=table.filter.group, configured_only=True)
    return await _page(
        "status.html",
        here=Location("./", {name: query.text(name) for name in kept}),
        overview=overview,
        alerts=await read_alerts(reports, overview, _own_alerts(request)),
        in_trouble=await listing.targets_in_trouble(reports, expiring_before, _IN_TROUBLE),
        news=await _item_list(reports, query, wanted),
        table=table,
        hosts=await read_hosts(reports, range(_BUSIEST_HOSTS)),
        delays=Delays.of(await item_log.latest_delays(reports, SAMPLE)),
        in_use=live.budget_in_use(),
    )


async def target(request: web.Request) -> web.Response:
    reports, query = request.app[REPORTS], Parameters(request)
    found = await query.required_target("name", reports)
    details = await read_details(reports, found)
    # Read again: a refresh that `details` shows as served must have its result on the page.
    found = await query.required_target("name", reports)
    return await _page(
        "target.html",
        here=Location("target", {name: query.text(name) for name in ("name", "search", "before")}),
        overview=await overview_for(request),
        alerts=_own_alerts(request),
        target=found,
        details=details,
        news=await _item_list(reports, query, ItemQuery(found.id, baseline=True)),
        delays=Delays.of(await item_log.latest_delays(reports, SAMPLE, found.id)),
    )


async def refresh(request: web.Request) -> web.Response:
    """The button on a target's page, which needs no script."""
    name = await queue_refresh(request)
    return web.Response(status=303, headers={"Location": address("target", name=name)})


async def item(request: web.Request) -> web.Response:
    seq = Parameters(request).number("seq", 0, 1, LARGEST)
    report = await item_log.read_item(request.app[REPORTS], seq)
    if report is None:
        raise RequestError("there is no such item; retention may have removed it", 404)
    return await _page("item.html", report=report)


async def hosts(request: web.Request) -> web.Response:
    page = Parameters(request).number("page", 1, 1, LARGEST // _ROWS)
    places = range((page - 1) * _ROWS, page * _ROWS + 1)  # one more shows if a page follows
    found = await read_hosts(request.app[REPORTS], places)
    return await _page("hosts.html", hosts=found[:_ROWS], page=page, more=len(found) > _ROWS)


def _own_alerts(request: web.Request) -> list[Alert]:
    """What this daemon may have been unable to store."""
    live, alerts = request.app[LIVE], []
    if problem := live.unhealthy() or live.unready():
        alerts.append(Alert("Not ready:", problem))
    if error := live.reload_error():
        alerts.append(config_refused(error))
    return alerts


async def _item_list(reports: Reports, query: Parameters, wanted: ItemQuery) -> _ItemList:
    search, before = query.words("search"), query.number("before", 0, 1, LARGEST)
    wanted = replace(wanted, search=search)
    found = await item_log.latest_items(reports, wanted, _ITEMS + 1, before or None)
    older = found[_ITEMS - 1].seq if len(found) > _ITEMS else None
    return _ItemList(found[:_ITEMS], search, before, older)


async def _target_table(reports: Reports, query: Parameters, overview: Overview) -> _TargetTable:
    wanted = query.target_filter()
    sort, reverse = query.choice("sort", Sort) or Sort.REQUESTS, query.flag("reverse")
    descending = (sort is not Sort.NAME) != reverse  # names start at A, and figures at the largest
    matches = overview.totals.conditions.total()
    if wanted != TargetFilter():
        matches = await listing.count_targets(reports, wanted)
    pages = max(1, math.ceil(matches / _ROWS))
    page = min(query.number("page", 1, 1, LARGEST), pages)
    places = range((page - 1) * _ROWS, page * _ROWS)
    targets = await listing.page_of_targets(
        reports, wanted, sort, descending, places, overview.default_demand
    )
    return _TargetTable(targets, wanted, sort, reverse, descending, places, page, pages, matches)


async def _page(template: str, **values: object) -> web.Response:
    # In a thread, since the first page also imports Jinja and compiles the templates.
    html, policy = await asyncio.to_thread(render, template, {"now": time.time(), **values})
    headers = {"Content-Security-Policy": policy}
    return web.Response(text=html, content_type="text/html", headers=headers)

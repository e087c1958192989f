"""The handlers of the HTML pages. Each gathers what its template shows."""

import asyncio
import bisect
import math
import statistics
import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import ClassVar

from aiohttp import web

from monitor.delivery.messages import CERTIFICATE_WARNING
from monitor.reporting.overview import Alert, Overview, config_refused, read_alerts
from monitor.reporting.target_details import read_details
from monitor.storage import item_queries, target_queries
from monitor.storage.item_log import ItemQuery, ItemReport
from monitor.storage.listing import Sort, TargetFilter
from monitor.storage.reports import Reports, TargetReport
from monitor.storage.totals import read_hosts
from monitor.web.api import queue_refresh
from monitor.web.rendering import Location, relative_url, render
from monitor.web.request import (
    DAEMON,
    LARGEST_INTEGER,
    REPORTS,
    Parameters,
    RequestError,
    overview_for,
)

# How many of each a page shows.
_ITEMS = 15
_ROWS = 50
_TARGETS_IN_TROUBLE = 6
_BUSIEST_HOSTS = 5

_DELAY_SAMPLE = 1000  # the latest items, whose delays are summarised


@dataclass(frozen=True, slots=True)
class _ItemList:
    reports: list[ItemReport]
    search: str
    before: int  # the cursor of this page, which is 0 on the first
    older: int | None  # the cursor of the next page, if there is one


@dataclass(frozen=True, slots=True)
class _TargetTable:
    targets: list[TargetReport]
    filter: TargetFilter
    sort: Sort
    reverse: bool
    descending: bool
    places: range  # the positions of this page's rows among all matches
    page: int
    pages: int
    matches: int


@dataclass(frozen=True, slots=True)
class _Delays:
    """The detection delays of the latest items, in seconds."""

    EDGES: ClassVar = (1, 3, 10, 30, 60, 180, 600, 1800, 3600, 10800, 28800, 86400)

    size: int
    mean: float
    median: float
    p95: float
    histogram: list[int]  # the items up to each of `EDGES`, and then those beyond the last


async def status(request: web.Request) -> web.Response:
    daemon, reports, query = request.app[DAEMON], request.app[REPORTS], Parameters(request)
    overview = await overview_for(request)
    table = await _target_table(reports, query, overview)
    kept_in_links = ("q", "group", "state", "host", "sort", "reverse", "page", "search", "before")
    expiring_before = overview.now + CERTIFICATE_WARNING
    wanted = ItemQuery(group=table.filter.group, configured_only=True)
    return await _page(
        "status.html",
        here=Location("./", {name: query.text(name) for name in kept_in_links}),
        overview=overview,
        alerts=await read_alerts(reports, overview, _own_alerts(request)),
        in_trouble=await target_queries.targets_in_trouble(
            reports, expiring_before, _TARGETS_IN_TROUBLE
        ),
        item_list=await _item_list(reports, query, wanted),
        table=table,
        hosts=await read_hosts(reports, range(_BUSIEST_HOSTS)),
        delays=await _delays(reports),
        in_use=daemon.budget_in_use(),
    )


async def target(request: web.Request) -> web.Response:
    reports, query = request.app[REPORTS], Parameters(request)
    found = await query.required_target("name")
    details = await read_details(reports, found)
    # Read the target again: if `details` says that a refresh is done, its result must be shown.
    found = await query.required_target("name")
    return await _page(
        "target.html",
        here=Location("target", {name: query.text(name) for name in ("name", "search", "before")}),
        overview=await overview_for(request),
        alerts=_own_alerts(request),
        target=found,
        details=details,
        item_list=await _item_list(reports, query, ItemQuery(found.id, baseline=True)),
        delays=await _delays(reports, found.id),
    )


async def refresh(request: web.Request) -> web.Response:
    """Serve the "Refresh now" button, which is a plain form and so needs no script."""
    name = await queue_refresh(request)
    return web.Response(status=303, headers={"Location": relative_url("target", name=name)})


async def item(request: web.Request) -> web.Response:
    seq = Parameters(request).number("seq", 0, 1, LARGEST_INTEGER)
    report = await item_queries.read_item(request.app[REPORTS], seq)
    if report is None:
        raise RequestError("there is no such item; retention may have removed it", 404)
    return await _page("item.html", report=report)


async def hosts(request: web.Request) -> web.Response:
    page = Parameters(request).number("page", 1, 1, LARGEST_INTEGER // _ROWS)
    places = range((page - 1) * _ROWS, page * _ROWS + 1)  # one extra, to see if a page follows
    found = await read_hosts(request.app[REPORTS], places)
    return await _page("hosts.html", hosts=found[:_ROWS], page=page, more=len(found) > _ROWS)


def _own_alerts(request: web.Request) -> list[Alert]:
    """This daemon's own problems. It is asked directly, as it may be unable to store them."""
    daemon, alerts = request.app[DAEMON], []
    if problem := daemon.unhealthy() or daemon.unready():
        alerts.append(Alert("Not ready:", problem))
    if error := daemon.reload_error():
        alerts.append(config_refused(error))
    return alerts


async def _item_list(reports: Reports, query: Parameters, wanted: ItemQuery) -> _ItemList:
    search, before = query.words("search"), query.number("before", 0, 1, LARGEST_INTEGER)
    wanted = replace(wanted, search=search)
    found = await item_queries.latest_items(reports, wanted, _ITEMS + 1, before or None)
    older = found[_ITEMS - 1].seq if len(found) > _ITEMS else None
    return _ItemList(found[:_ITEMS], search, before, older)


async def _target_table(reports: Reports, query: Parameters, overview: Overview) -> _TargetTable:
    wanted = query.target_filter()
    sort, reverse = query.choice("sort", Sort) or Sort.REQUESTS, query.flag("reverse")
    # Unless they are reversed, names are sorted from A, and figures from the largest.
    descending = (sort is not Sort.NAME) != reverse
    matches = overview.totals.conditions.total()
    if wanted != TargetFilter():
        matches = await target_queries.count_targets(reports, wanted)
    pages = max(1, math.ceil(matches / _ROWS))
    page = min(query.number("page", 1, 1, LARGEST_INTEGER), pages)
    places = range((page - 1) * _ROWS, page * _ROWS)
    targets = await target_queries.page_of_targets(
        reports, wanted, sort, descending, places, overview.default_demand
    )
    return _TargetTable(targets, wanted, sort, reverse, descending, places, page, pages, matches)


async def _delays(reports: Reports, target_id: int | None = None) -> _Delays | None:
    delays = sorted(await item_queries.latest_delays(reports, _DELAY_SAMPLE, target_id))
    if not delays:
        return None
    bins = Counter(bisect.bisect_left(_Delays.EDGES, delay) for delay in delays)
    return _Delays(
        size=len(delays),
        mean=statistics.fmean(delays),
        median=statistics.median(delays),
        p95=delays[math.ceil(0.95 * len(delays)) - 1],
        histogram=[bins[number] for number in range(len(_Delays.EDGES) + 1)],
    )


async def _page(template: str, **values: object) -> web.Response:
    # In a thread, since the first page also imports Jinja and compiles the templates.
    html, policy = await asyncio.to_thread(render, template, {"now": time.time(), **values})
    headers = {"Content-Security-Policy": policy}
    return web.Response(text=html, content_type="text/html", headers=headers)

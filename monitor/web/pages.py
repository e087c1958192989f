"""The handlers of the HTML pages. Each gathers what its template shows."""

import bisect
import math
import statistics
from collections import Counter
from dataclasses import replace

from aiohttp import web

from monitor.delivery.messages import CERTIFICATE_WARNING
from monitor.reporting.overview import Alert, Overview, config_refused, read_alerts
from monitor.reporting.target_details import read_details
from monitor.storage import item_queries, target_queries
from monitor.storage.item_queries import ItemQuery
from monitor.storage.reports import Reports
from monitor.storage.target_queries import Sort, TargetFilter, read_hosts
from monitor.web.api import queue_refresh
from monitor.web.rendering import Location, relative_url, render
from monitor.web.request import DAEMON, INT64_MAX, REPORTS, Parameters, RequestError, overview_for

_Context = dict[str, object]  # values for one part of a template

# How many of each a page shows.
_ITEMS = 15
_ROWS = 50
_TARGETS_IN_TROUBLE = 6
_BUSIEST_HOSTS = 5

_DELAY_SAMPLE = 1000  # the latest items, whose delays are summarised
_DELAY_EDGES = (1, 3, 10, 30, 60, 180, 600, 1800, 3600, 10800, 28800, 86400)  # of the histogram


async def status(request: web.Request) -> web.Response:
    daemon, reports, query = request.app[DAEMON], request.app[REPORTS], Parameters(request)
    overview = await overview_for(request)
    table = await _target_table(reports, query, overview)
    kept_in_links = ("q", "group", "state", "host", "sort", "reverse", "page", "search", "before")
    expiring_before = overview.now + CERTIFICATE_WARNING
    wanted = ItemQuery(group=query.text("group"), configured_only=True)
    return await render(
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
    return await render(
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
    seq = Parameters(request).number("seq", default=0)
    report = await item_queries.read_item(request.app[REPORTS], seq)
    if report is None:
        raise RequestError("there is no such item; retention may have removed it", 404)
    return await render("item.html", report=report)


async def hosts(request: web.Request) -> web.Response:
    page = Parameters(request).number("page", default=1, most=INT64_MAX // _ROWS)
    places = range((page - 1) * _ROWS, page * _ROWS + 1)  # one extra, to see if a page follows
    found = await read_hosts(request.app[REPORTS], places)
    return await render("hosts.html", hosts=found[:_ROWS], page=page, more=len(found) > _ROWS)


def _own_alerts(request: web.Request) -> list[Alert]:
    """This daemon's own problems. It is asked directly, as it may be unable to store them."""
    daemon, alerts = request.app[DAEMON], []
    if problem := daemon.unhealthy() or daemon.unready():
        alerts.append(Alert("Not ready:", problem))
    if error := daemon.reload_error():
        alerts.append(config_refused(error))
    return alerts


async def _item_list(reports: Reports, query: Parameters, wanted: ItemQuery) -> _Context:
    search, before = query.words("search"), query.number("before", default=0)
    wanted = replace(wanted, search=search)
    found = await item_queries.latest_items(reports, wanted, _ITEMS + 1, before or None)
    older = found[_ITEMS - 1].seq if len(found) > _ITEMS else None  # the next page's `before`
    return {"reports": found[:_ITEMS], "search": search, "before": before, "older": older}


async def _target_table(reports: Reports, query: Parameters, overview: Overview) -> _Context:
    wanted = query.target_filter()
    sort, reverse = query.choice("sort", Sort) or Sort.REQUESTS, query.flag("reverse")
    # Unless they are reversed, names are sorted from A, and figures from the largest.
    descending = (sort is not Sort.NAME) != reverse
    key = Sort.REQUESTS if sort is Sort.SHARE and overview.totals.promised else sort
    matches = overview.totals.conditions.total()
    if wanted != TargetFilter():
        matches = await target_queries.count_targets(reports, wanted)
    pages = max(1, math.ceil(matches / _ROWS))
    page = min(query.number("page", default=1), pages)
    places = range((page - 1) * _ROWS, page * _ROWS)
    targets = await target_queries.page_of_targets(
        reports, wanted, key, descending, places, overview.default_demand
    )
    order = {"sort": sort, "reverse": reverse, "descending": descending}
    paging = {"places": places, "page": page, "pages": pages, "matches": matches}
    return {"targets": targets, "filter": wanted, **order, **paging}


async def _delays(reports: Reports, target_id: int | None = None) -> _Context | None:
    """Summarise the detection delays of the latest items, in seconds."""
    delays = sorted(await item_queries.latest_delays(reports, _DELAY_SAMPLE, target_id))
    if not delays:
        return None
    bins = Counter(bisect.bisect_left(_DELAY_EDGES, delay) for delay in delays)
    return {
        "size": len(delays),
        "mean": statistics.fmean(delays),
        "median": statistics.median(delays),
        "p95": delays[math.ceil(0.95 * len(delays)) - 1],
        "edges": _DELAY_EDGES,
        "histogram": [bins[number] for number in range(len(_DELAY_EDGES) + 1)],
    }

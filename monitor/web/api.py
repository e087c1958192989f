"""The JSON API, under /api/v1. Answers are streamed, so a long one does not hold up the ticks."""

import json
import time
from collections.abc import AsyncIterator, Mapping

from aiohttp import web

from monitor.reporting.records import item_record, target_record
from monitor.reporting.user_input import parse_since
from monitor.storage import item_queries, target_queries
from monitor.storage.database import DatabaseError
from monitor.storage.item_queries import ItemQuery
from monitor.storage.probes import request_refresh
from monitor.storage.reports import CHUNK
from monitor.storage.rows import FoundBy
from monitor.web.request import DAEMON, INT64_MAX, REPORTS, Parameters, RequestError, overview_for

_Chunk = list[tuple[int, Mapping[str, object]]]  # each record with its cursor


async def targets(request: web.Request) -> web.StreamResponse:
    query = Parameters(request)
    query.allow_only(("cursor", "limit", "q", "group", "state", "host"))
    cursor = query.number("cursor", default=0, least=0)
    limit = query.number("limit", default=INT64_MAX)
    walk = target_queries.walk_targets(request.app[REPORTS], query.target_filter(), cursor)
    overview = await overview_for(request)
    chunks: AsyncIterator[_Chunk] = (
        [(each.id, target_record(each, overview)) for each in chunk] async for chunk in walk
    )
    return await _stream(request, "targets", chunks, limit, cursor)


async def items(request: web.Request) -> web.StreamResponse:
    reports, query = request.app[REPORTS], Parameters(request)
    query.allow_only(("cursor", "limit", "target", "group", "since", "search", "all", "diff"))
    cursor = query.number("cursor", default=0, least=0)
    limit = query.number("limit", default=100, most=10_000)
    wanted = await _item_query(query)
    last = await item_queries.last_seq(reports)
    walk = item_queries.walk_items(reports, wanted, cursor, last, min(limit + 1, CHUNK))
    chunks: AsyncIterator[_Chunk] = (
        [(each.seq, item_record(each, wanted.diffs)) for each in chunk] async for chunk in walk
    )
    # The last page's cursor is past the items that did not match, so no poll reads them again.
    return await _stream(request, "items", chunks, limit, max(cursor, last))


async def refresh(request: web.Request) -> web.Response:
    Parameters(request).allow_only(("target",))
    return web.json_response({"target": await queue_refresh(request)}, status=202)


async def queue_refresh(request: web.Request) -> str:
    """Store a refresh for whichever replica owns the target, and return the target's name."""
    target = await Parameters(request).required_target("target")
    if target.definition.paused:
        raise RequestError("the target is paused, so it is not probed", 409)
    await request_refresh(request.app[REPORTS].database, target.id, FoundBy.REFRESH, time.time())
    request.app[DAEMON].wake()
    return target.definition.name


async def _item_query(query: Parameters) -> ItemQuery:
    since = query.text("since")
    try:
        start = None if since is None else parse_since(since, time.time())
    except ValueError as error:
        raise RequestError(f"since: {error}") from None
    target = await query.target("target", retired=True)
    target_id = target.id if target else None
    group, search = query.text("group"), query.words("search")
    baseline, diffs = query.flag("all"), query.flag("diff")
    return ItemQuery(target_id, group, start, search, baseline=baseline, diffs=diffs)


async def _stream(
    request: web.Request, key: str, chunks: AsyncIterator[_Chunk], limit: int, end: int
) -> web.StreamResponse:
    """Stream up to `limit` records. If none are left after them, the cursor is at least `end`."""
    # Read before the status is sent, so that a database that is down can still give a 503.
    chunk = await anext(chunks, None)
    response = web.StreamResponse(headers={"Content-Type": "application/json; charset=utf-8"})
    if request.method == "HEAD":
        return response
    cursor, more, comma = 0, False, ""
    try:
        await response.prepare(request)
        await response.write(f'{{"{key}": ['.encode())
        while chunk:
            if taken := chunk[:limit]:
                records = json.dumps([record for _, record in taken], allow_nan=False)
                await response.write(f"{comma}{records[1:-1]}".encode())
                cursor, limit, comma = taken[-1][0], limit - len(taken), ", "
            more = len(taken) < len(chunk)
            chunk = None if more else await anext(chunks, None)
        ending = {"next_cursor": cursor if more else max(cursor, end), "more": more}
        await response.write_eof(f"], {json.dumps(ending)[1:]}\n".encode())
    except (DatabaseError, ConnectionError):
        # The 200 is already sent. Cutting the connection shows that the answer is incomplete.
        if request.transport is not None:
            request.transport.abort()
    return response

"""/api/v1. Answers are written a few rows at a time, so a long one does not stall the ticks."""

import json
import time
from collections.abc import AsyncIterator, Mapping

from aiohttp import web

from monitor.reporting.records import item_record, target_record
from monitor.storage import item_log, listing
from monitor.storage.database import DatabaseError
from monitor.storage.refreshes import request_refresh
from monitor.storage.values import FoundBy
from monitor.web.live import LIVE, REPORTS, overview_for
from monitor.web.parameters import LARGEST, Parameters, RequestError

Chunk = list[tuple[int, Mapping[str, object]]]  # each record with its cursor

_ITEMS = 100
_MOST_ITEMS = 10_000


async def targets(request: web.Request) -> web.StreamResponse:
    query = Parameters(request)
    query.allow_only(("cursor", "limit", "q", "group", "state", "host"))
    cursor = query.number("cursor", 0, 0, LARGEST)
    limit = query.number("limit", LARGEST, 1, LARGEST)
    walk = listing.walk_targets(request.app[REPORTS], query.target_filter(), cursor)
    overview = await overview_for(request)
    chunks: AsyncIterator[Chunk] = (
        [(each.id, target_record(each, overview)) for each in chunk] async for chunk in walk
    )
    return await _send(request, "targets", chunks, limit, cursor)


async def items(request: web.Request) -> web.StreamResponse:
    reports, query = request.app[REPORTS], Parameters(request)
    query.allow_only(("cursor", "limit", "target", "group", "since", "search", "all", "diff"))
    cursor = query.number("cursor", 0, 0, LARGEST)
    limit = query.number("limit", _ITEMS, 1, _MOST_ITEMS)
    wanted = await query.item_query(reports)
    last = await item_log.last_seq(reports)
    walk = item_log.walk_items(reports, wanted, cursor, last, min(limit + 1, listing.CHUNK))
    chunks: AsyncIterator[Chunk] = (
        [(each.seq, item_record(each, wanted.diffs)) for each in chunk] async for chunk in walk
    )
    # At the end the cursor passes the items that did not match, so no poll reads them again.
    return await _send(request, "items", chunks, limit, max(cursor, last))


async def refresh(request: web.Request) -> web.Response:
    Parameters(request).allow_only(("target",))
    return web.json_response({"target": await queue_refresh(request)}, status=202)


async def queue_refresh(request: web.Request) -> str:
    """Returns the target's name. The request is stored, for whichever replica owns the target."""
    reports = request.app[REPORTS]
    target = await Parameters(request).required_target("target", reports)
    if target.definition.paused:
        raise RequestError("the target is paused, so it is not probed", 409)
    await request_refresh(reports.database, target.id, FoundBy.REFRESH, time.time())
    request.app[LIVE].wake()
    return target.definition.name


async def _send(
    request: web.Request, key: str, chunks: AsyncIterator[Chunk], limit: int, end: int
) -> web.StreamResponse:
    """Stream up to `limit` records. If none are left after them, the cursor is at least `end`."""
    chunk = await anext(chunks, None)  # a database that is down still gets its 503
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

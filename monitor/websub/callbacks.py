"""The routes that hubs call. They need only the database, so any replica can answer."""

import asyncio
import contextlib
import hmac
import logging
import re
from collections.abc import AsyncIterator, Callable
from enum import StrEnum
from urllib.parse import unquote

from aiohttp import web

from monitor.storage import subscriptions
from monitor.storage.database import Database, DatabaseError
from monitor.storage.refreshes import request_refresh
from monitor.storage.subscriptions import SubscriptionRow
from monitor.storage.values import FoundBy
from monitor.text import one_line

log = logging.getLogger("monitor")

PATH = "/websub/"
LARGEST_PING = 4 * 2**20
PING_BURST, PING_GAP = 30, 10.0  # past a burst, a subscription causes one probe in so many seconds

_DAY = 86400.0
_SOONEST = 0.25  # seconds within which pings merge, so that duplicates do not use up the burst
_TOKEN = re.compile(r"[\w-]{43}", re.ASCII)
_SIGNATURE = re.compile(r"(sha1|sha256|sha384|sha512)=([\da-f]+)", re.ASCII)
_LEASE = re.compile(r"0*([1-9]\d{0,30})(?:\.\d*)?", re.ASCII)
_LONGEST_CHALLENGE = 2000
_READ_TIME = 10.0
_MOST_CALLS = 200  # at once
_PLAIN = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}


class PingResult(StrEnum):
    ACCEPTED = "accepted"
    MERGED = "merged"  # too soon after others: one later probe serves all such pings
    FORGED = "forged"
    UNKNOWN = "unknown"
    TOO_LARGE = "too_large"


def callback_routes(
    database: Database, now: Callable[[], float], on_ping: Callable[[PingResult], None]
) -> list[web.RouteDef]:
    callbacks = _Callbacks(database, now, on_ping)
    return [
        web.get(PATH + "{token}", callbacks.verify, allow_head=False),
        web.post(PATH + "{token}", callbacks.ping),
    ]


class _Callbacks:
    def __init__(
        self, database: Database, now: Callable[[], float], on_ping: Callable[[PingResult], None]
    ) -> None:
        self._database = database
        self._now = now
        self._on_ping = on_ping
        self._calls = 0
        self._lookups = asyncio.Semaphore(2)  # a flood must leave connections for the commits
        # By target: when pings last asked for a probe, and when its whole burst is available again.
        self._spent: dict[int, tuple[float, float]] = {}
        self._deferred: dict[int, asyncio.Task[None]] = {}

    async def verify(self, request: web.Request) -> web.Response:
        """Confirm what we asked the hub for, and nothing else."""
        query = request.query
        mode, challenge = query.get("hub.mode"), query.get("hub.challenge", "")
        async with self._subscription(request) as row:
            if row is None or unquote(query.get("hub.topic", "")) != unquote(row.topic):
                raise web.HTTPNotFound
            if mode == "denied":
                await self._denied(row, query.get("hub.reason", ""))
                return web.Response(headers=_PLAIN)
            asked_for = "subscribe" if row.wanted else "unsubscribe"
            sound = 0 < len(challenge) <= _LONGEST_CHALLENGE and challenge.isprintable()
            if row.requested is None or mode != asked_for or not sound:
                raise web.HTTPNotFound
            if not row.wanted:
                await subscriptions.delete_subscription(self._database, row.token)
            elif not await self._granted(row, query.get("hub.lease_seconds", "")):
                raise web.HTTPNotFound
        return web.Response(text=challenge, headers=_PLAIN)

    async def ping(self, request: web.Request) -> web.Response:
        async with self._subscription(request) as row:
            if row is None or not row.wanted:
                self._on_ping(PingResult.UNKNOWN)
                raise web.HTTPGone  # which tells the hub to drop the subscription
            result = await _authenticate(request, row.secret) or await self._request_probe(row)
            self._on_ping(result)
            if result is PingResult.TOO_LARGE:
                raise web.HTTPRequestEntityTooLarge(LARGEST_PING, request.content_length or 0)
            if result is PingResult.ACCEPTED:
                await subscriptions.record_ping(self._database, row.token, self._now())
        return web.Response(status=202)  # to a forgery too, so that its sender learns nothing

    @contextlib.asynccontextmanager
    async def _subscription(self, request: web.Request) -> AsyncIterator[SubscriptionRow | None]:
        """The row that the callback names. When we cannot answer now, hubs try again."""
        if self._calls >= _MOST_CALLS:
            raise web.HTTPTooManyRequests(headers={"Retry-After": "10"})
        self._calls += 1
        try:
            row, token = None, request.match_info["token"]
            if _TOKEN.fullmatch(token):
                async with self._lookups:
                    row = await subscriptions.read_subscription(self._database, token)
            yield row
        except DatabaseError:
            raise web.HTTPServiceUnavailable(headers={"Retry-After": "10"}) from None
        finally:
            self._calls -= 1

    async def _granted(self, row: SubscriptionRow, seconds: str) -> bool:
        """Renew halfway, which leaves time to outlast a hub's outage, and within two weeks."""
        stated = _LEASE.fullmatch(seconds.strip())
        lease, now = min(float(stated[1]), 3650 * _DAY) if stated else _DAY, self._now()
        renew = now + min(max(lease / 2, 1.0), 13 * _DAY)
        return await subscriptions.record_lease(self._database, row, now + lease, renew)

    async def _denied(self, row: SubscriptionRow, reason: str) -> None:
        if not row.wanted:
            await subscriptions.delete_subscription(self._database, row.token)
            return
        error = (
            f"the hub denied the subscription: {one_line(reason[:400], 200) or 'no reason given'}"
        )
        if error != row.last_error or row.requested is not None:
            await subscriptions.record_denial(self._database, row, error, self._now() + _DAY)

    async def _request_probe(self, row: SubscriptionRow) -> PingResult:
        target_id, now = row.target_id, self._now()
        if target_id in self._deferred:
            return PingResult.MERGED
        last, paid_until = self._spent.get(target_id, (0.0, now))
        paid_until = max(paid_until, now)
        wait = min(
            max(last + _SOONEST - now, paid_until - now - (PING_BURST - 1) * PING_GAP), PING_GAP
        )
        self._spent[target_id] = now + max(wait, 0.0), paid_until + PING_GAP
        if wait > 0:
            later = self._request_later(target_id, wait)
            self._deferred[target_id] = asyncio.create_task(later)
            return PingResult.MERGED
        await request_refresh(self._database, target_id, FoundBy.PUSH, now)
        return PingResult.ACCEPTED

    async def _request_later(self, target_id: int, wait: float) -> None:
        await asyncio.sleep(wait)
        del self._deferred[target_id]
        try:
            await request_refresh(self._database, target_id, FoundBy.PUSH, self._now())
        except DatabaseError as error:
            log.warning("a ping was lost; polling will cover it", extra={"error": str(error)})


async def _authenticate(request: web.Request, secret: str) -> PingResult | None:
    """Why the ping is refused, if it is. Its body is hashed as it arrives, and not kept."""
    if (request.content_length or 0) > LARGEST_PING:
        return PingResult.TOO_LARGE
    signature = _SIGNATURE.fullmatch(request.headers.get("X-Hub-Signature", "").strip().lower())
    if not signature:
        return PingResult.FORGED
    mac, size = hmac.new(secret.encode(), digestmod=signature[1]), 0
    try:
        async with asyncio.timeout(_READ_TIME):
            async for chunk in request.content.iter_any():
                size += len(chunk)
                if size > LARGEST_PING:
                    return PingResult.TOO_LARGE
                mac.update(chunk)
    except (OSError, web.RequestPayloadError):  # a timeout is an OSError too
        raise web.HTTPBadRequest from None
    return None if hmac.compare_digest(mac.hexdigest(), signature[2]) else PingResult.FORGED

"""The routes that hubs call. They need only the database, so any replica can answer."""

import asyncio
import contextlib
import hmac
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from enum import StrEnum
from urllib.parse import unquote

from aiohttp import web

from monitor.storage import subscriptions
from monitor.storage.database import Database, DatabaseError
from monitor.storage.subscriptions import SubscriptionRow
from monitor.text import one_line
from monitor.times import DAY

PATH = "/websub/"
LARGEST_PING = 4 * 2**20

_TOKEN = re.compile(r"[\w-]{43}", re.ASCII)
_SIGNATURE = re.compile(r"(sha1|sha256|sha384|sha512)=([\da-f]+)", re.ASCII)
_LEASE_SECONDS = re.compile(r"0*([1-9]\d{0,30})(?:\.\d*)?", re.ASCII)
_LONGEST_CHALLENGE = 2000
_READ_SECONDS = 10.0  # for the body of a ping
_MOST_OPEN_CALLS = 200
# The challenge is echoed, so no browser may read it as HTML and no cache may keep it.
_ECHO_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}


class PingResult(StrEnum):
    ACCEPTED = "accepted"
    MERGED = "merged"  # too soon after others: one later probe serves all such pings
    FORGED = "forged"
    UNKNOWN = "unknown"
    TOO_LARGE = "too_large"


class Callbacks:
    def __init__(
        self,
        database: Database,
        now: Callable[[], float],
        request_probe: Callable[[int], Awaitable[bool]],  # by target id; False if it is deferred
        on_ping: Callable[[PingResult], None],
    ) -> None:
        self._database = database
        self._now = now
        self._request_probe = request_probe
        self._on_ping = on_ping
        self._open_calls = 0
        self._lookups = asyncio.Semaphore(2)  # a flood must leave connections for the commits
        self.routes = [
            web.get(PATH + "{token}", self._verify, allow_head=False),
            web.post(PATH + "{token}", self._ping),
        ]

    async def _verify(self, request: web.Request) -> web.Response:
        """Confirm what we asked the hub for, and nothing else."""
        query = request.query
        mode, challenge = query.get("hub.mode"), query.get("hub.challenge", "")
        async with self._subscription(request) as row:
            if row is None or unquote(query.get("hub.topic", "")) != unquote(row.topic):
                raise web.HTTPNotFound
            if mode == "denied":
                await self._record_denial(row, query.get("hub.reason", ""))
                return web.Response(headers=_ECHO_HEADERS)
            asked_for = "subscribe" if row.wanted else "unsubscribe"
            is_valid = 0 < len(challenge) <= _LONGEST_CHALLENGE and challenge.isprintable()
            if row.requested is None or mode != asked_for or not is_valid:
                raise web.HTTPNotFound
            if not row.wanted:
                await subscriptions.delete_subscription(self._database, row.token)
            elif not await self._record_lease(row, query.get("hub.lease_seconds", "")):
                raise web.HTTPNotFound
        return web.Response(text=challenge, headers=_ECHO_HEADERS)

    async def _ping(self, request: web.Request) -> web.Response:
        async with self._subscription(request) as row:
            if row is None or not row.wanted:
                self._on_ping(PingResult.UNKNOWN)
                raise web.HTTPGone  # which tells the hub to drop the subscription
            result = await _refusal(request, row.secret)
            if result is None:
                at_once = await self._request_probe(row.target_id)
                result = PingResult.ACCEPTED if at_once else PingResult.MERGED
            self._on_ping(result)
            if result is PingResult.TOO_LARGE:
                raise web.HTTPRequestEntityTooLarge(LARGEST_PING, request.content_length or 0)
            if result is PingResult.ACCEPTED:
                await subscriptions.record_ping(self._database, row.token, self._now())
        return web.Response(status=202)  # to a forgery too, so that its sender learns nothing

    @contextlib.asynccontextmanager
    async def _subscription(self, request: web.Request) -> AsyncIterator[SubscriptionRow | None]:
        """The row that the callback's token names. If we cannot answer now, the hub may retry."""
        if self._open_calls >= _MOST_OPEN_CALLS:
            raise web.HTTPTooManyRequests(headers={"Retry-After": "10"})
        self._open_calls += 1
        try:
            row, token = None, request.match_info["token"]
            if _TOKEN.fullmatch(token):
                async with self._lookups:
                    row = await subscriptions.read_subscription(self._database, token)
            yield row
        except DatabaseError:
            raise web.HTTPServiceUnavailable(headers={"Retry-After": "10"}) from None
        finally:
            self._open_calls -= 1

    async def _record_lease(self, row: SubscriptionRow, seconds: str) -> bool:
        """Store the lease that the hub grants. False if the subscription has just been ended."""
        stated, now = _LEASE_SECONDS.fullmatch(seconds.strip()), self._now()
        lease = min(float(stated[1]), 3650 * DAY) if stated else DAY
        # Renew halfway, to leave time for an outage of the hub, and always within two weeks.
        renew = now + min(max(lease / 2, 1.0), 13 * DAY)
        return await subscriptions.record_lease(self._database, row, now + lease, renew)

    async def _record_denial(self, row: SubscriptionRow, reason: str) -> None:
        if not row.wanted:
            await subscriptions.delete_subscription(self._database, row.token)
            return
        reason = one_line(reason[:400], 200) or "no reason given"
        error = f"the hub denied the subscription: {reason}"
        if error != row.last_error or row.requested is not None:
            await subscriptions.record_denial(self._database, row, error, self._now() + DAY)


async def _refusal(request: web.Request, secret: str) -> PingResult | None:
    """Why the ping is refused, if it is. Its body is hashed as it arrives, and not kept."""
    if (request.content_length or 0) > LARGEST_PING:
        return PingResult.TOO_LARGE
    signature = _SIGNATURE.fullmatch(request.headers.get("X-Hub-Signature", "").strip().lower())
    if not signature:
        return PingResult.FORGED
    mac, size = hmac.new(secret.encode(), digestmod=signature[1]), 0
    try:
        async with asyncio.timeout(_READ_SECONDS):
            async for chunk in request.content.iter_any():
                size += len(chunk)
                if size > LARGEST_PING:
                    return PingResult.TOO_LARGE
                mac.update(chunk)
    except (OSError, web.RequestPayloadError):  # a timeout is an OSError too
        raise web.HTTPBadRequest from None
    return None if hmac.compare_digest(mac.hexdigest(), signature[2]) else PingResult.FORGED

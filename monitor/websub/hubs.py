"""Ask hubs to subscribe, renew and unsubscribe: one request at a time to each hub."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import replace
from random import Random
from urllib.parse import urlsplit

from monitor import urls
from monitor.fetching import backoff
from monitor.fetching.values import Failure, Fault, Response
from monitor.storage import subscriptions
from monitor.storage.database import Database
from monitor.storage.subscriptions import SubscriptionRow
from monitor.target import Target
from monitor.text import MASK

log = logging.getLogger("monitor")

PostForm = Callable[[Target, str, Mapping[str, str]], Awaitable[Response | Failure]]

_LEASE = 10 * 86400  # seconds that we ask for; the hub decides
_FIRST_RETRY = 10.0
_UNSUBSCRIBE_ATTEMPTS = 3  # after these, the hub's next ping gets a 410
_HARMLESS_HEADERS = ("accept", "user-agent", "cache-control", "pragma", "referer", "dnt", "from")


def may_be_named(target: Target, topic: str) -> bool:
    """Whether a hub may hear of the target. Any header that we do not know could be a key."""
    access = target.access
    return not (
        target.secrets
        or access.client_cert
        or access.body
        or any(not name.lower().startswith(_HARMLESS_HEADERS) for name, _ in access.headers)
        or any(MASK in urls.redact(url) for url in (target.url, topic))
    )


def host_of(row: SubscriptionRow) -> str:
    return urlsplit(row.hub).netloc


class HubClient:
    def __init__(
        self, database: Database, post: PostForm, now: Callable[[], float], rng: Random
    ) -> None:
        self._database = database
        self._post = post
        self._now = now
        self._rng = rng

    async def ask(self, row: SubscriptionRow, target: Target | None) -> None:
        """Make the request that is due for this row. `target` lends its proxy and its CA."""
        now = self._now()
        pointless = (row.expires or 0) <= now or row.failures >= _UNSUBSCRIBE_ATTEMPTS
        if not row.wanted and pointless:
            await subscriptions.delete_subscription(self._database, row.token)
            return
        failing_for = row.failures * backoff.HOUR / 2
        wait = backoff.after_failure(row.failures + 1, _FIRST_RETRY, failing_for, self._rng)
        if not await subscriptions.claim_request(self._database, row, now, now + wait):
            return
        # The hub is trusted as far as the address that named it, whatever the target is now.
        source = replace(target or Target(row.source, "", "", ""), url=row.source)
        answer = await self._post(source, row.hub, _form(row))
        if isinstance(answer, Failure):
            await self._refused(row, answer, wait)
        elif row.failures:
            error = "the hub accepts requests and does not verify them: can it reach `websub.url`?"
            await self._record(row, error, wait)

    async def _refused(self, row: SubscriptionRow, failure: Failure, wait: float) -> None:
        rest = 0.0
        if failure.fault is Fault.THROTTLED:
            rest = backoff.after_throttling(failure.retry_after, row.failures, wait, self._rng)
        message = failure.message.replace(row.secret, MASK).replace(row.token, MASK)
        await self._record(row, message, max(wait, rest))
        await asyncio.sleep(min(rest, backoff.HOUR))  # the hub's other requests wait too

    async def _record(self, row: SubscriptionRow, error: str, wait: float) -> None:
        recorded = await subscriptions.record_refusal(
            self._database, row, error, self._now() + wait
        )
        if recorded and error != row.last_error:
            fields = {"hub": urls.redact(row.hub), "topic": row.topic, "error": error}
            log.warning("a request to a hub failed", extra=fields)


def _form(row: SubscriptionRow) -> dict[str, str]:
    form = {"hub.mode": "unsubscribe", "hub.topic": row.topic, "hub.callback": row.callback}
    if not row.wanted:
        return form
    return form | {
        "hub.mode": "subscribe",
        "hub.secret": row.secret,
        "hub.lease_seconds": str(_LEASE),
    }

"""The requests that we make to hubs: to subscribe, to renew and to unsubscribe."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from random import Random

from monitor import urls
from monitor.fetching.backoff import after_failure, after_throttling
from monitor.fetching.types import Failure, Fault, Response
from monitor.storage import subscriptions
from monitor.storage.database import Database
from monitor.storage.subscriptions import SubscriptionRow
from monitor.target import Target
from monitor.text import MASK
from monitor.times import DAY, HOUR

log = logging.getLogger("monitor")

PostForm = Callable[[Target, str, Mapping[str, str]], Awaitable[Response | Failure]]

_ASKED_LEASE = int(10 * DAY)  # the hub decides what it grants
_UNSUBSCRIBE_ATTEMPTS = 3  # then the row is deleted, and the hub's next ping gets a 410
_HARMLESS_HEADERS = ("accept", "user-agent", "cache-control", "pragma", "referer", "dnt", "from")


def may_be_named(target: Target, topic: str) -> bool:
    """Whether a hub may be told of the target: not if it has anything that may be a credential."""
    access = target.access
    return not (
        target.secrets
        or access.client_cert
        or access.body
        or any(not name.lower().startswith(_HARMLESS_HEADERS) for name, _ in access.headers)
        or any(MASK in urls.redact(url) for url in (target.url, topic))
    )


@dataclass(frozen=True, slots=True)
class HubClient:
    database: Database
    post: PostForm
    now: Callable[[], float]
    rng: Random
    first_retry: float

    async def ask(self, row: SubscriptionRow, target: Target | None) -> None:
        """Make the request that is due for this row, with the target's proxy and CA file."""
        now = self.now()
        has_expired = (row.expires or 0) <= now
        if not row.wanted and (has_expired or row.failures >= _UNSUBSCRIBE_ATTEMPTS):
            await subscriptions.delete_subscription(self.database, row.token)
            return
        failing_for = row.failures * HOUR / 2  # an estimate, since the row does not record it
        wait = after_failure(row.failures + 1, self.first_retry, failing_for, self.rng)
        if not await subscriptions.claim_request(self.database, row, now, now + wait):
            return
        # Apply the trust rule for the URL that named the hub, even if the target has changed since.
        source = replace(target or Target(row.source, "", "", ""), url=row.source)
        answer = await self.post(source, row.hub, _form(row))
        if isinstance(answer, Failure):
            await self._refused(row, answer, wait)
        elif row.failures:  # an earlier request was not verified either
            error = "the hub accepts requests and does not verify them: can it reach `websub.url`?"
            await self._record_error(row, error, wait)

    async def _refused(self, row: SubscriptionRow, failure: Failure, wait: float) -> None:
        cooldown = 0.0
        if failure.fault is Fault.THROTTLED:
            cooldown = after_throttling(failure.retry_after, row.failures, wait, self.rng)
        message = failure.message.replace(row.secret, MASK).replace(row.token, MASK)
        await self._record_error(row, message, max(wait, cooldown))
        await asyncio.sleep(min(cooldown, HOUR))  # this holds up the hub's other requests too

    async def _record_error(self, row: SubscriptionRow, error: str, wait: float) -> None:
        retry = self.now() + wait
        recorded = await subscriptions.record_refusal(self.database, row, error, retry)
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
        "hub.lease_seconds": str(_ASKED_LEASE),
    }

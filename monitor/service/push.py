"""Connect WebSub to the daemon: subscriptions follow the targets, and pings become refreshes."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from random import Random

from monitor.clock import Clock, wait_for_event
from monitor.fetching.fetchers import Fetchers
from monitor.probe.next_probe import FollowUps, PingLimit, PingLimiter
from monitor.probe.types import ActiveTarget, ProbeResult
from monitor.service.status import DaemonStatus
from monitor.storage.database import Database, DatabaseError
from monitor.storage.refreshes import request_refresh
from monitor.storage.values import FoundBy
from monitor.websub import PingResult, Subscriber, Timing, callback_routes

log = logging.getLogger("monitor")


class PushService:
    """Runs the subscriber, and is the `TargetListener` of the active targets."""

    def __init__(
        self, url: str, status: DaemonStatus, fetchers: Fetchers, clock: Clock, rng: Random
    ) -> None:
        self._status = status
        self._database = database = status.membership.lease.database
        self._clock = clock
        self._reported = partial(status.failures.reported, "websub")
        self._follow_ups = FollowUps()
        self._follow_ups_changed = asyncio.Event()
        self.ping_counts = dict.fromkeys(PingResult, 0)
        refreshes = PingRefreshes(database, clock.now, PingLimit())
        self.routes = callback_routes(database, clock.now, refreshes.request, self._on_ping)
        self.subscriber = Subscriber(
            url,
            database,
            fetchers.post_form,
            clock.now,
            rng,
            on_live=status.targets.set_subscribed,
            reported=self._reported,
            timing=Timing(),
        )

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.subscriber.run())
            tasks.create_task(self._request_follow_ups())

    def added(self, active: ActiveTarget) -> None:
        self.subscriber.watch(active.id, active.target, active.state.hub, active.state.topic)

    def retired(self, active: ActiveTarget) -> None:
        self.subscriber.unwatch(active.id)
        self._follow_ups.cancel(active.id)

    def probed(self, result: ProbeResult) -> None:
        before, after, found_items = result.before, result.after, bool(result.new)
        if (before.hub, before.topic) != (after.hub, after.topic):
            self.added(result.active)
        # An urgent next probe continues this one, and may still find what the ping announced.
        if after.hub and (found_items or not result.next_probe.urgent):
            now = self._clock.now()
            self._follow_ups.after_probe(result.active.id, result.pinged, found_items, now)
            if result.pinged:
                self._follow_ups_changed.set()

    def _on_ping(self, result: PingResult) -> None:
        self.ping_counts[result] += 1
        if result is PingResult.ACCEPTED:
            self._status.wake()

    async def _request_follow_ups(self) -> None:
        while True:
            self._follow_ups_changed.clear()
            soonest = self._follow_ups.soonest()
            timeout = None if soonest is None else soonest - self._clock.now()
            await wait_for_event(self._follow_ups_changed, timeout)
            now = self._clock.now()
            with self._reported():
                for target_id in self._follow_ups.take_due(now):
                    await request_refresh(self._database, target_id, FoundBy.PUSH, now)


class PingRefreshes:
    """Stores a refresh for each ping, within a limit. The target's own replica then serves it."""

    def __init__(self, database: Database, now: Callable[[], float], limit: PingLimit) -> None:
        self._database = database
        self._now = now
        self._limiter = PingLimiter(limit)
        self._deferred: dict[int, asyncio.Task[None]] = {}  # by target

    async def request(self, target_id: int) -> bool:
        """True if the refresh is stored now, and False if a later one will serve this ping."""
        if target_id in self._deferred:
            return False
        now = self._now()
        wait = self._limiter.after_ping(target_id, now).at - now
        if wait > 0:
            self._deferred[target_id] = asyncio.create_task(self._request_later(target_id, wait))
            return False
        await request_refresh(self._database, target_id, FoundBy.PUSH, now)
        return True

    async def _request_later(self, target_id: int, wait: float) -> None:
        await asyncio.sleep(wait)
        del self._deferred[target_id]
        try:
            await request_refresh(self._database, target_id, FoundBy.PUSH, self._now())
        except DatabaseError as error:
            log.warning("a ping was lost; polling will cover it", extra={"error": str(error)})

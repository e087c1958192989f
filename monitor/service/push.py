"""Connect WebSub to the daemon: subscriptions follow the targets, and pings become refreshes."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from functools import partial

from monitor.clock import wait_for_event
from monitor.probe.next_probe import FollowUps, PingLimiter
from monitor.probe.types import ActiveTarget, ProbeResult
from monitor.service.parts import Parts
from monitor.storage.database import Database, DatabaseError
from monitor.storage.probes import request_refresh
from monitor.storage.rows import FoundBy
from monitor.websub.callbacks import Callbacks, PingResult
from monitor.websub.subscriber import Subscriber, Timing

log = logging.getLogger("monitor")


class PushService:
    """Runs the subscriber, and is the `TargetListener` of the active targets."""

    def __init__(self, parts: Parts, url: str) -> None:
        database, now = parts.database, parts.clock.now
        self._parts = parts
        self._follow_ups = FollowUps()
        self._follow_ups_changed = asyncio.Event()
        self.ping_counts = dict.fromkeys(PingResult, 0)
        refreshes = PingRefreshes(database, now, PingLimiter())
        self.callbacks = Callbacks(database, now, refreshes.request, self._on_ping)
        self.subscriber = Subscriber(
            url,
            database,
            parts.fetchers.post_form,
            now,
            parts.rng,
            on_live=parts.targets.set_subscribed,
            reported=partial(parts.reported, "websub"),
            timing=Timing(),
        )

    def loops(self) -> list[Coroutine[None, None, None]]:
        return [self.subscriber.run(), self._request_follow_ups()]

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
            now = self._parts.clock.now()
            self._follow_ups.after_probe(result.active.id, result.pinged, found_items, now)
            if result.pinged:
                self._follow_ups_changed.set()

    def _on_ping(self, result: PingResult) -> None:
        self.ping_counts[result] += 1
        if result is PingResult.ACCEPTED:
            self._parts.refresh_stored.set()

    async def _request_follow_ups(self) -> None:
        while True:
            self._follow_ups_changed.clear()
            soonest = self._follow_ups.soonest()
            timeout = None if soonest is None else soonest - self._parts.clock.now()
            await wait_for_event(self._follow_ups_changed, timeout)
            now = self._parts.clock.now()
            with self._parts.reported("websub"):
                for target_id in self._follow_ups.take_due(now):
                    await request_refresh(self._parts.database, target_id, FoundBy.PUSH, now)


class PingRefreshes:
    """Stores a refresh for each ping, within a limit. The target's own replica then serves it."""

    def __init__(self, database: Database, now: Callable[[], float], limiter: PingLimiter) -> None:
        self._database = database
        self._now = now
        self._limiter = limiter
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

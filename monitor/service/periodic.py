"""The daemon's periodic tasks. One that fails is reported, and runs again at its next turn."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from time import monotonic

from monitor.clock import wait_for_event
from monitor.service.parts import Parts
from monitor.service.ticker import Ticker
from monitor.storage.meta import read_meta, write_meta
from monitor.storage.probes import read_refreshes
from monitor.storage.replicas import ReplicaStatus, write_status
from monitor.storage.retention import RetentionClock, prune

log = logging.getLogger("monitor")

_PRICE_KEY = "price"  # in the meta table
_BEFORE_TICK = 0.05  # refreshes are read this many seconds before each tick
_MOST_MISSED = 1000  # targets that the status names for each limit
_FIGURES_EVERY = 10.0  # seconds between writes of a status in which only the figures may differ


class PeriodicTasks:
    def __init__(self, parts: Parts, ticker: Ticker) -> None:
        self._parts, self._ticker = parts, ticker
        self._targets, self._membership = parts.targets, parts.membership
        self._retention_clock = RetentionClock(parts.clock.now())
        self._published_key: tuple[object, ...] = ()  # the last status, without its figures
        self._figures_due = 0.0

    def loops(self) -> list[Coroutine[None, None, None]]:
        """One endless loop for each task. The names are the values of the `task` label."""
        refresh_stored = self._parts.refresh_stored
        return [
            self._repeat("clock", self._check_outages_and_clock, lambda: 0.5),
            self._repeat("refreshes", self._read_refreshes, self._refreshes_pause, refresh_stored),
            self._repeat("status", self._publish_status, lambda: 0.25),
            self._repeat("price", self.save_price, lambda: 60.0),
            self._repeat("retention", self._prune, self._pruning_pause),
        ]

    async def restore_price(self) -> None:
        self._targets.scheduler.restore(await read_meta(self._parts.database, _PRICE_KEY))

    async def save_price(self) -> None:
        config = self._targets.config
        if (config.spend or config.delay_goal) and self._targets.by_id:
            async with self._membership.lease.write() as connection:
                await write_meta(connection, _PRICE_KEY, self._targets.scheduler.save())

    async def _repeat(
        self,
        name: str,
        task: Callable[[], Awaitable[None]],
        pause: Callable[[], float],
        woken: asyncio.Event | None = None,
    ) -> None:
        """Run the task after each pause, or sooner if `woken` is set."""
        woken = woken or asyncio.Event()
        while True:
            await wait_for_event(woken, pause())
            woken.clear()
            with self._parts.reported(name):
                await task()

    async def _check_outages_and_clock(self) -> None:
        self._targets.retry_after_outages()
        if step := self._parts.clock.step():
            log.warning("the system clock was stepped", extra={"seconds": round(step)})
            await self._targets.follow_clock(step)
            self._parts.fetchers.forget_clocks()

    def _refreshes_pause(self) -> float:
        until_tick = self._ticker.until_next_tick()
        return min(max(until_tick - _BEFORE_TICK, _BEFORE_TICK), 5.0)

    async def _read_refreshes(self) -> None:
        for refresh in await read_refreshes(self._parts.database, self._membership.shards):
            self._targets.add_refresh(refresh)

    async def _publish_status(self) -> None:
        """Store what the pages and `monitor status` show, at once if more than a figure changed."""
        parts, lease = self._parts, self._membership.lease
        failed = tuple(f"{task}: {cause}" for task, cause in parts.task_errors().items() if cause)
        key = (self._targets.config.warnings, failed, parts.reload_error, parts.loaded, lease)
        if key == self._published_key and monotonic() < self._figures_due:
            return
        spending, missed = self._targets.scheduler.spending(), self._targets.scheduler.missed()
        stored = ReplicaStatus(
            warnings=self._targets.config.warnings,
            failed_tasks=failed,
            reload_error=parts.reload_error,
            spend=spending.measured,
            planned_spend=spending.planned,
            expected_delay=spending.expected_delay,
            binding=spending.binds.value,
            explanation=spending.explanation,
            on_target=spending.on_target,
            baseline_seconds=spending.baseline_seconds,
            missed={limit.value: (len(ids), ids[:_MOST_MISSED]) for limit, ids in missed.items()},
        )
        await write_status(lease, stored)
        self._published_key, self._figures_due = key, monotonic() + _FIGURES_EVERY

    def _pruning_pause(self) -> float:
        retention = self._targets.config.retention
        return min(max(min(retention.items, retention.outbox) / 4, 1.0), 60.0)

    async def _prune(self) -> None:
        config, lease = self._targets.config, self._membership.lease
        if 0 in self._membership.shards:  # only the replica that owns the first shard prunes
            names = [destination.name for destination in config.notify]
            now = await self._retention_clock.read(lease, config.retention, self._parts.clock.now())
            await prune(lease, config.retention, names, now)

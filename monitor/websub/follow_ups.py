"""A hub often pings before a cache shows the item, so a fruitless ping gets more probes."""

import asyncio
import contextlib
from collections.abc import Callable

from monitor.storage.database import Database
from monitor.storage.refreshes import request_refresh
from monitor.storage.values import FoundBy

WAITS = (5.0, 20.0, 90.0, 400.0)  # seconds before each further probe


class FollowUps:
    def __init__(self, database: Database, now: Callable[[], float]) -> None:
        self._database = database
        self._now = now
        self._made: dict[int, int] = {}  # by target: follow-ups planned since its last ping
        self._due: dict[int, float] = {}  # absent while the probe that we asked for is under way
        self._changed = asyncio.Event()

    def probed(self, target_id: int, pushed: bool, found: bool) -> None:
        if found:
            self.cancel(target_id)
        elif pushed:
            # A probe that comes while a follow-up is still waiting was caused by a new ping.
            made = 0 if target_id in self._due else self._made.get(target_id, 0)
            self.cancel(target_id)
            if made < len(WAITS):
                self._made[target_id], self._due[target_id] = made + 1, self._now() + WAITS[made]
                self._changed.set()

    def cancel(self, target_id: int) -> None:
        self._made.pop(target_id, None)
        self._due.pop(target_id, None)

    async def wait(self) -> None:
        """Until one may be due."""
        self._changed.clear()
        soonest = min(self._due.values(), default=None)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(None if soonest is None else soonest - self._now()):
                await self._changed.wait()

    async def request_due(self) -> None:
        now = self._now()
        for target_id in [each for each, due in self._due.items() if due <= now]:
            if self._due.pop(target_id, None) is not None:
                await request_refresh(self._database, target_id, FoundBy.PUSH, now)

"""Keep the stored subscriptions in step with this replica's targets and their hubs.

The table is the only state that matters. Each pass reads it, adds and ends rows to match the
targets, and starts the requests that are due. So a restart or a change of owner is just a pass.
"""

import asyncio
import contextlib
import math
import secrets
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from random import Random
from time import monotonic
from typing import NamedTuple

from monitor.storage import subscriptions
from monitor.storage.database import Database
from monitor.storage.subscriptions import SubscriptionRow
from monitor.target import Target
from monitor.websub.callbacks import PATH
from monitor.websub.follow_ups import FollowUps
from monitor.websub.hubs import HubClient, PostForm, host_of, may_be_named

_STATES = ("active", "pending", "failing")
_HUBS_AT_ONCE = 16
# Seconds between passes. They are frequent for a while after a change, since its outcome, such as
# a hub's verification, may reach another replica.
_OFTEN, _SELDOM, _WHILE = 0.5, 30.0, 15.0


class _Wish(NamedTuple):
    source: str
    hub: str
    topic: str


class Subscriber:
    """`on_live` hears when a target gains or loses a verified subscription.

    `reported` wraps each piece of work, to report its errors and swallow them.
    """

    def __init__(
        self,
        url: str,
        database: Database,
        post: PostForm,
        now: Callable[[], float],
        rng: Random,
        on_live: Callable[[int, bool], None],
        reported: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._callbacks = url + PATH
        self._database = database
        self._now = now
        self._on_live = on_live
        self._reported = reported
        self._client = HubClient(database, post, now, rng)
        self._follow_ups = FollowUps(database, now)
        self._owned: set[int] = set()
        self._wishes: dict[int, _Wish] = {}
        self._targets: dict[int, Target] = {}  # kept after they leave, to unsubscribe as them
        self._live: set[int] = set()
        self._states: Counter[str] = Counter()
        self._busy_hubs: set[str] = set()
        self._changed = asyncio.Event()
        self._alert_until = 0.0

    def watch(self, target_id: int, target: Target, hub: str | None, topic: str | None) -> None:
        """The target is this replica's, and names this hub, if any."""
        self._owned.add(target_id)
        self._wishes.pop(target_id, None)
        if hub and topic and may_be_named(target, topic):
            self._wishes[target_id] = _Wish(target.url, hub, topic)
            self._targets[target_id] = target
        if target_id in self._live:  # until the next pass has looked
            self._live.remove(target_id)
            self._on_live(target_id, False)
        self._wake()

    def unwatch(self, target_id: int) -> None:
        """Its subscription ends only if the database says that it has left or is paused."""
        self._owned.discard(target_id)
        self._live.discard(target_id)
        self._wishes.pop(target_id, None)
        self._follow_ups.cancel(target_id)
        self._wake()

    def probed(self, target_id: int, pushed: bool, found: bool) -> None:
        """A probe has committed. `pushed`: a ping led to it. `found`: it had new items."""
        self._follow_ups.probed(target_id, pushed, found)

    def counts(self) -> dict[str, int]:
        """This replica's subscriptions, by state."""
        return {state: self._states[state] for state in _STATES}

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follow_pings())
            while True:
                self._changed.clear()
                started, next_due = monotonic(), 0.0
                with self._reported():
                    next_due = await self._pass(tasks)
                await asyncio.sleep(min(10 * (monotonic() - started), 5))  # however many rows
                pause = _OFTEN if monotonic() < self._alert_until else _SELDOM
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(max(_OFTEN, min(pause, next_due - self._now()))):
                        await self._changed.wait()

    def _wake(self) -> None:
        self._alert_until = monotonic() + _WHILE
        self._changed.set()

    async def _follow_pings(self) -> None:
        while True:
            await self._follow_ups.wait()
            with self._reported():
                await self._follow_ups.request_due()

    async def _pass(self, tasks: asyncio.TaskGroup) -> float:
        """Returns when a request is next due, or a lease ends."""
        rows, now = await self._reconcile(), self._now()
        own = [row for row in rows if row.wanted and self._is_wished(row)]
        self._note_states(own, now)
        ending = [row for row in rows if not row.wanted]  # any replica may see to these
        due: dict[str, list[SubscriptionRow]] = {}
        for row in own + ending:
            if row.next_attempt <= now:
                due.setdefault(host_of(row), []).append(row)
        for host, waiting in due.items():
            if host not in self._busy_hubs and len(self._busy_hubs) < _HUBS_AT_ONCE:
                self._busy_hubs.add(host)
                tasks.create_task(self._ask(host, waiting))
        needed = self._wishes.keys() | {row.target_id for row in rows}
        self._targets = {key: target for key, target in self._targets.items() if key in needed}
        moments = [at for row in own + ending for at in (row.next_attempt, row.expires or 0.0)]
        return min((at for at in moments if at > now), default=math.inf)

    async def _reconcile(self) -> list[SubscriptionRow]:
        """End the rows that no target needs and add those that are missing. Returns all."""
        stored = await subscriptions.read_subscriptions(self._database)
        served, needless = set(), set()
        for row, in_use in stored:
            if not row.wanted:
                continue
            if in_use and self._is_wished(row) and row.target_id not in served:
                served.add(row.target_id)
            elif not in_use or row.target_id in self._owned:
                needless.add(row.token)
        # Another replica may have a newer config, in which a target that we still have has left.
        gone = {row.target_id for row, in_use in stored if not in_use}
        missing = self._wishes.keys() - served - gone
        added = [self._new_row(target_id) for target_id in missing]
        if needless:
            await subscriptions.end_subscriptions(self._database, needless)
            self._wake()
        if added:
            await subscriptions.add_subscriptions(self._database, added)
        return [row for row, _ in stored if row.token not in needless] + added

    def _is_wished(self, row: SubscriptionRow) -> bool:
        wish = _Wish(row.source, row.hub, row.topic)
        return self._wishes.get(row.target_id) == wish and row.callback.startswith(self._callbacks)

    def _new_row(self, target_id: int) -> SubscriptionRow:
        token, (source, hub, topic) = secrets.token_urlsafe(32), self._wishes[target_id]
        callback = self._callbacks + token
        return SubscriptionRow(
            token, target_id, source, hub, topic, callback, secrets.token_hex(32)
        )

    def _note_states(self, own: list[SubscriptionRow], now: float) -> None:
        live = {row.target_id for row in own if row.is_live(now)}
        for target_id in live ^ self._live:
            self._on_live(target_id, target_id in live)
        self._live = live
        self._states = Counter(
            "active" if row.is_live(now) else "failing" if row.last_error else "pending"
            for row in own
        )

    async def _ask(self, host: str, rows: list[SubscriptionRow]) -> None:
        for row in rows:
            if row.wanted and not self._is_wished(row):
                continue  # its target has left or changed while it waited
            with self._reported():
                await self._client.ask(row, self._targets.get(row.target_id))
        await asyncio.sleep(_OFTEN / 5)  # so that failing rows cannot make the passes spin
        self._busy_hubs.remove(host)
        self._wake()

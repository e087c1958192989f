"""Keep the stored subscriptions in step with this replica's targets and their hubs.

All lasting state is in the subscriptions table. Each pass reads it, adds and ends rows to match the
targets, and starts the requests that are due, one at a time to each hub. So a restart, or a target
that moves to another replica, needs nothing more than the next pass.
"""

import asyncio
import math
import secrets
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from random import Random
from time import monotonic
from typing import NamedTuple
from urllib.parse import urlsplit

from monitor.clock import wait_for_event
from monitor.storage import subscriptions
from monitor.storage.database import Database
from monitor.storage.subscriptions import SubscriptionRow
from monitor.target import Target
from monitor.websub.callbacks import PATH
from monitor.websub.hubs import HubClient, PostForm, may_be_named

_HUBS_AT_ONCE = 16


@dataclass(frozen=True, slots=True)
class Timing:
    """How often the subscriber acts, in seconds.

    Passes are frequent for a while after a change, because its outcome, such as a hub's
    verification, may reach another replica. We then see it only in the table.
    """

    first_retry: float = 10.0  # after a request that a hub has not verified; it then doubles
    short_pause: float = 0.5  # between passes, soon after a change
    long_pause: float = 30.0  # between passes otherwise
    frequent_for: float = 15.0  # how long after a change the pause stays short


class _WantedSubscription(NamedTuple):
    source: str  # the target's URL
    hub: str
    topic: str


class Subscriber:
    """Subscribes this replica's targets to their hubs. `url` is where hubs can reach us.

    `on_live` is called when a target gains or loses a verified subscription. `reported` wraps
    each piece of work, to report its errors and swallow them.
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
        timing: Timing,
    ) -> None:
        self._callback_base = url + PATH
        self._database = database
        self._now = now
        self._on_live = on_live
        self._reported = reported
        self._timing = timing
        self._client = HubClient(database, post, now, rng, timing.first_retry)
        self._owned: set[int] = set()  # the ids of all this replica's targets, with a hub or not
        self._wanted: dict[int, _WantedSubscription] = {}
        self._targets: dict[int, Target] = {}  # kept after `unwatch`, to unsubscribe with
        self._live: set[int] = set()
        self._states: Counter[str] = Counter()
        self._busy_hubs: set[str] = set()
        self._changed = asyncio.Event()
        self._frequent_until = 0.0

    def watch(self, target_id: int, target: Target, hub: str | None, topic: str | None) -> None:
        """Take on a target of this replica, or note that the hub it names has changed."""
        self._owned.add(target_id)
        self._wanted.pop(target_id, None)
        if hub and topic and may_be_named(target, topic):
            self._wanted[target_id] = _WantedSubscription(target.url, hub, topic)
            self._targets[target_id] = target
        if target_id in self._live:  # treat it as unsubscribed until the next pass has checked
            self._live.remove(target_id)
            self._on_live(target_id, False)
        self._wake()

    def unwatch(self, target_id: int) -> None:
        """Drop a target. It stays subscribed, for another replica, unless removed or paused."""
        self._owned.discard(target_id)
        self._live.discard(target_id)
        self._wanted.pop(target_id, None)
        self._wake()

    def counts(self) -> dict[str, int]:
        return {state: self._states[state] for state in ("active", "pending", "failing")}

    async def run(self) -> None:
        timing = self._timing
        async with asyncio.TaskGroup() as tasks:
            while True:
                self._changed.clear()
                started, next_due = monotonic(), 0.0
                with self._reported():
                    next_due = await self._pass(tasks)
                # Sleep ten times as long as the pass took, so a large table cannot fill the CPU.
                await asyncio.sleep(min(10 * (monotonic() - started), 5))
                frequent = monotonic() < self._frequent_until
                pause = timing.short_pause if frequent else timing.long_pause
                timeout = max(timing.short_pause, min(pause, next_due - self._now()))
                await wait_for_event(self._changed, timeout)

    def _wake(self) -> None:
        self._frequent_until = monotonic() + self._timing.frequent_for
        self._changed.set()

    async def _pass(self, tasks: asyncio.TaskGroup) -> float:
        """Start the requests that are due. Return when the next is due, or a lease ends."""
        rows, now = await self._reconcile(), self._now()
        own = [row for row in rows if row.wanted and self._matches_target(row)]
        self._note_states(own, now)
        ending = [row for row in rows if not row.wanted]  # any replica may unsubscribe these

        due: dict[str, list[SubscriptionRow]] = {}
        for row in own + ending:
            if row.next_attempt <= now:
                due.setdefault(urlsplit(row.hub).netloc, []).append(row)
        for host, waiting in due.items():
            if host not in self._busy_hubs and len(self._busy_hubs) < _HUBS_AT_ONCE:
                self._busy_hubs.add(host)
                tasks.create_task(self._ask_hub(host, waiting))

        needed = self._wanted.keys() | {row.target_id for row in rows}
        self._targets = {key: target for key, target in self._targets.items() if key in needed}
        times = [at for row in own + ending for at in (row.next_attempt, row.expires or 0.0)]
        return min((at for at in times if at > now), default=math.inf)

    async def _reconcile(self) -> list[SubscriptionRow]:
        """End the rows that no target needs, add those that are missing, and return the rest."""
        stored = await subscriptions.read_subscriptions(self._database)
        served, unneeded = set(), set()  # target ids, and tokens
        for row, in_use in stored:  # `in_use`: its target is in the config and not paused
            if not row.wanted:
                continue
            if in_use and self._matches_target(row) and row.target_id not in served:
                served.add(row.target_id)
            elif not in_use or row.target_id in self._owned:
                unneeded.add(row.token)
        # Do not subscribe again a target that a newer config, on another replica, has removed.
        gone = {row.target_id for row, in_use in stored if not in_use}
        missing = self._wanted.keys() - served - gone
        added = [self._new_row(target_id) for target_id in missing]
        if unneeded:
            await subscriptions.end_subscriptions(self._database, unneeded)
            self._wake()
        if added:
            await subscriptions.add_subscriptions(self._database, added)
        return [row for row, _ in stored if row.token not in unneeded] + added

    def _matches_target(self, row: SubscriptionRow) -> bool:
        """Whether the row is the subscription that one of our targets wants now."""
        same = self._wanted.get(row.target_id) == (row.source, row.hub, row.topic)
        return same and row.callback.startswith(self._callback_base)

    def _new_row(self, target_id: int) -> SubscriptionRow:
        source, hub, topic = self._wanted[target_id]
        token, secret = secrets.token_urlsafe(32), secrets.token_hex(32)
        callback = self._callback_base + token
        return SubscriptionRow(token, target_id, source, hub, topic, callback, secret)

    def _note_states(self, own: list[SubscriptionRow], now: float) -> None:
        live = {row.target_id for row in own if row.is_live(now)}
        for target_id in live ^ self._live:
            self._on_live(target_id, target_id in live)
        self._live = live
        self._states = Counter(
            "active" if row.is_live(now) else "failing" if row.last_error else "pending"
            for row in own
        )

    async def _ask_hub(self, host: str, rows: list[SubscriptionRow]) -> None:
        for row in rows:
            if row.wanted and not self._matches_target(row):
                continue  # its target has left or changed while it waited
            with self._reported():
                await self._client.ask(row, self._targets.get(row.target_id))
        # Without this pause, rows that fail at once would start pass after pass.
        await asyncio.sleep(self._timing.short_pause / 5)
        self._busy_hubs.remove(host)
        self._wake()

"""Store the results of probes, many in one transaction.

A result is either stored whole or dropped whole. A dropped one has changed nothing, so the next
probe of its target finds the same items again.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from itertools import accumulate
from random import Random
from time import monotonic

from monitor.delivery import messages
from monitor.detection import Change
from monitor.metrics import Metrics
from monitor.probe.decide import ProbeDecider
from monitor.probe.targets import ActiveTargets
from monitor.probe.types import ActiveTarget, ProbeResult
from monitor.settings import Destination
from monitor.storage.database import DatabaseError, Rejected
from monitor.storage.probes import Batch
from monitor.storage.replicas import Lease, LeaseLost
from monitor.storage.rows import CooldownRow, MessageRow, Outcome, ProbeWrite

log = logging.getLogger("monitor")

_BATCH_ROWS = 4000  # probes and items together; a larger batch would stall the event loop
_MOST_RESULTS = 2000  # no probe starts while this many wait for a commit
_MOST_ITEMS = 100_000  # or while they hold this many items
_SLOW_COMMIT = 10.0  # seconds after which an unanswered commit counts as an outage
_BROKEN_AFTER = 3  # failures in a row after which destinations get a notice


class Committer:
    """A queue of results, and the loop that writes them to the database."""

    def __init__(
        self,
        targets: ActiveTargets,
        lease: Callable[[], Lease],
        on_messages: Callable[[], None],  # called when the outbox may have grown
        metrics: Metrics,
        rng: Random,
    ) -> None:
        self._targets = targets
        self._lease = lease
        self._on_messages = on_messages
        self._metrics = metrics
        self._rng = rng
        self._queue: list[tuple[ProbeResult, asyncio.Future[ProbeResult | None]]] = []
        self._waiting_items = 0
        self._has_work = asyncio.Event()
        self._error: str | None = None
        self._busy_since: float | None = None

    def commit(self, result: ProbeResult) -> asyncio.Future[ProbeResult | None]:
        """Queue a result. The future gives what was stored: it, a failure in its place, or None."""
        stored: asyncio.Future[ProbeResult | None] = asyncio.get_running_loop().create_future()
        self._queue.append((result, stored))
        self._waiting_items += len(result.items)
        self._has_work.set()
        return stored

    def report(self, error: DatabaseError) -> None:
        """Stop probing until a transaction succeeds again."""
        self._metrics.database_errors.inc()
        if self._error is None:
            log.error("probing is paused until the database answers", extra={"error": str(error)})
        self._error = str(error)
        self._has_work.set()

    @property
    def trouble(self) -> str | None:
        """Why results cannot be stored now, or None."""
        slow = self._busy_since is not None and monotonic() - self._busy_since > _SLOW_COMMIT
        return self._error or ("the database has not answered a commit" if slow else None)

    @property
    def has_room(self) -> bool:
        full = len(self._queue) >= _MOST_RESULTS or self._waiting_items >= _MOST_ITEMS
        return not full and self.trouble is None

    async def run(self) -> None:
        while True:
            await self._has_work.wait()
            # Let a batch gather, for much less than the time between two probes of one target.
            config = self._targets.config
            mean_interval = config.tick * len(self._targets.by_id) / config.budget
            await asyncio.sleep(min(0.05, mean_interval / 10))
            self._has_work.clear()
            await self.flush()

    async def flush(self) -> None:
        """Commit what waits now. After an error, commit an empty batch to test the database."""
        left = len(self._queue)
        while True:
            async with self._targets.lock:
                # Take results until their rows reach the limit, so always at least one.
                rows = accumulate((1 + len(result.items) for result, _ in self._queue), initial=0)
                batch = self._queue[: sum(before < _BATCH_ROWS for before in rows)]
                del self._queue[: len(batch)]
                if batch or self._error:
                    stored = await self._store([result for result, _ in batch])
                    for result, future in batch:
                        self._waiting_items -= len(result.items)
                        future.set_result(stored.get(result.active))
                    # Let each probe apply its result to its target while the lock is still held.
                    await asyncio.sleep(0)
            left -= len(batch)
            if left <= 0 or not batch:
                return

    async def _store(self, results: Sequence[ProbeResult]) -> dict[ActiveTarget, ProbeResult]:
        """Commit the results that are still current, and return those that were stored."""
        results = [result for result in results if self._targets.check_current(result)]
        self._targets.estimate(results)
        writes = [self._write_of(result) for result in results]
        try:
            refused = await self._transact(writes)
        except LeaseLost:
            refused = {write.target_id for write in writes}
        except Rejected as error:
            return await self._store_separately(results, error)
        if any(write.messages for write in writes):
            self._on_messages()
        for result in results:
            if result.active.id in refused:
                self._targets.drop_stale(result.active)
        return {result.active: result for result in results if result.active.id not in refused}

    async def _transact(self, writes: Sequence[ProbeWrite]) -> set[object]:
        """Commit the writes, and return the ids of the targets whose rows had changed meanwhile.

        It retries without limit, because a batch that may have committed cannot be dropped.
        """
        batch = Batch(self._lease(), writes)
        while True:
            self._busy_since = start = monotonic()
            try:
                refused = await batch.commit()
            except (Rejected, LeaseLost):
                self._error = None  # the database did answer
                raise
            except DatabaseError as error:
                self.report(error)
                await asyncio.sleep(0.5)
                continue
            finally:
                self._busy_since = None
            self._metrics.commit_duration.observe(monotonic() - start)
            if self._error:
                log.info("the database answers again")
                self._error = None
            return refused

    async def _store_separately(
        self, results: Sequence[ProbeResult], error: Rejected
    ) -> dict[ActiveTarget, ProbeResult]:
        """Find the result whose values the database refuses, and store a failure in its place."""
        self._metrics.database_errors.inc()
        if len(results) != 1:
            stored: dict[ActiveTarget, ProbeResult] = {}
            for result in results:
                stored |= await self._store([result])
            return stored
        (result,) = results
        if result.after.failures:  # not even a failure can be stored
            self._targets.abandon(result.active, result.next_probe)
            return {}
        active, now, tick = result.active, result.after.last_probe or 0.0, self._targets.config.tick
        decider = ProbeDecider(
            active, result.before, now, result.duration, tick, self._rng, refresh=result.refresh
        )
        return await self._store([decider.unusable(Outcome.UNREADABLE, str(error))])

    def _write_of(self, result: ProbeResult) -> ProbeWrite:
        active, notify = result.active, self._targets.config.notify
        model = result.estimate.learned.model if result.estimate else None
        cooldowns: list[CooldownRow] = []
        if cooldown := result.cooldown:
            until = (result.after.last_probe or 0.0) + cooldown.seconds
            for host in cooldown.hosts:
                cooldowns.append(CooldownRow(host, until, cooldown.gap, cooldown.holds_health))
        return ProbeWrite(
            target_id=active.id,
            state=result.after,
            memory=result.memory,
            model=None if model is active.model else model,
            items=result.items,
            messages=_messages(result, notify) if notify else (),
            cooldowns=tuple(cooldowns),
            refresh=result.served,
        )


def _messages(result: ProbeResult, notify: Sequence[Destination]) -> tuple[MessageRow, ...]:
    """What destinations are told of a probe: its new items, and notices about the target.

    A notice follows from the change of state that it is stored with, so it is made exactly once.
    """
    target, before, after = result.active.target, result.before, result.after
    now = after.last_probe or 0.0
    rows: tuple[MessageRow, ...] = ()
    if (before.failures >= _BROKEN_AFTER) != (after.failures >= _BROKEN_AFTER):
        rows += messages.messages_for_notice(notify, target, after.last_error, now)
    if new := result.new:
        rows += messages.messages_for_items(notify, target, new, after.title)
    elif before.reminded and after.down_since and after.reminded != before.reminded:
        since, cause = after.down_since, after.down_cause
        if messages.is_wanted(target.match, target.exclude, Change.DOWN, cause):
            rows += messages.messages_for_reminder(notify, target, since, cause, now)
    if after.certificate_noticed and after.certificate_noticed != before.certificate_noticed:
        expires = after.certificate_noticed
        rows += messages.messages_for_certificate(notify, target, expires, now)
    return rows

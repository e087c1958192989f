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

from monitor.fetching.values import Rest
from monitor.metrics import Metrics
from monitor.probe.decide import ProbeDecider
from monitor.probe.notices import messages_for
from monitor.probe.targets import ActiveTargets
from monitor.probe.values import ActiveTarget, ProbeResult
from monitor.storage.database import DatabaseError, Rejected
from monitor.storage.lease import Lease, LeaseLost
from monitor.storage.probes import Batch
from monitor.storage.values import CooldownRow, Outcome, ProbeWrite

log = logging.getLogger("monitor")

_BATCH = 4000  # probes and items together: more would stall the event loop
_BACKLOG = 2000  # no probe starts while this many wait
_BACKLOG_ITEMS = 100_000  # or while they hold this many items
_SLOW = 10.0  # seconds after which an unanswered commit counts as an outage
_RETRY = 0.5


class Committer:
    def __init__(
        self,
        targets: ActiveTargets,
        lease: Callable[[], Lease],
        on_messages: Callable[[], None],
        metrics: Metrics,
        rng: Random,
    ) -> None:
        self._targets = targets
        self._lease = lease
        self._on_messages = on_messages
        self._metrics = metrics
        self._rng = rng
        self._queue: list[tuple[ProbeResult, asyncio.Future[ProbeResult | None]]] = []
        self._items = 0  # that wait to be stored
        self._waiting = asyncio.Event()
        self._error: str | None = None
        self._busy_since: float | None = None

    def commit(self, result: ProbeResult) -> asyncio.Future[ProbeResult | None]:
        """What was stored: the result, a failure in its place, or None if it was dropped."""
        stored: asyncio.Future[ProbeResult | None] = asyncio.get_running_loop().create_future()
        self._queue.append((result, stored))
        self._items += len(result.items)
        self._waiting.set()
        return stored

    def report(self, error: DatabaseError) -> None:
        """Stop probing until a transaction succeeds again."""
        self._metrics.database_errors.inc()
        if self._error is None:
            log.error("probing is paused until the database answers", extra={"error": str(error)})
        self._error = str(error)
        self._waiting.set()

    @property
    def trouble(self) -> str | None:
        slow = self._busy_since is not None and monotonic() - self._busy_since > _SLOW
        return self._error or ("the database has not answered a commit" if slow else None)

    @property
    def has_room(self) -> bool:
        return len(self._queue) < _BACKLOG and self._items < _BACKLOG_ITEMS and self.trouble is None

    async def run(self) -> None:
        while True:
            await self._waiting.wait()
            # A short wait makes batches, and costs little next to the time between two probes.
            config = self._targets.config
            revisit = config.tick * len(self._targets.by_id) / config.budget
            await asyncio.sleep(min(0.05, revisit / 10))
            self._waiting.clear()
            await self.flush()

    async def flush(self) -> None:
        """Commit what waits now. After an error even an empty batch goes, to test the database."""
        left = len(self._queue)
        while True:
            async with self._targets.lock:
                sizes = accumulate((1 + len(result.items) for result, _ in self._queue), initial=0)
                batch = self._queue[: sum(size < _BATCH for size in sizes)]
                del self._queue[: len(batch)]
                if batch or self._error:
                    stored = await self._store([result for result, _ in batch])
                    for result, future in batch:
                        self._items -= len(result.items)
                        future.set_result(stored.get(result.active))
                    await asyncio.sleep(0)  # the probes learn their results while we hold the lock
            left -= len(batch)
            if left <= 0 or not batch:
                return

    async def _store(self, results: Sequence[ProbeResult]) -> dict[ActiveTarget, ProbeResult]:
        results = [result for result in results if self._targets.is_current(result)]
        self._targets.estimate(results)
        writes = [self._write_of(result) for result in results]
        try:
            refused = await self._transact(writes)
        except LeaseLost:
            refused = {write.target_id for write in writes}
        except Rejected as error:
            return await self._isolate(results, error)
        if any(write.messages for write in writes):
            self._on_messages()
        stored = {}
        for result in results:
            if result.active.id in refused:
                self._targets.drop_stale(result.active)
            else:
                stored[result.active] = result
        return stored

    async def _transact(self, writes: Sequence[ProbeWrite]) -> set[object]:
        """Retries for as long as it takes: a batch that may have committed cannot be dropped."""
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
                await asyncio.sleep(_RETRY)
                continue
            finally:
                self._busy_since = None
            self._metrics.commit_duration.observe(monotonic() - start)
            if self._error:
                log.info("the database answers again")
                self._error = None
            return refused

    async def _isolate(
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
            self._targets.abandon(result.active, result.after.not_before)
            return {}
        now, tick = result.after.last_probe or 0.0, self._targets.config.tick
        decider = ProbeDecider(
            result.active, result.before, now, result.duration, 0, result.refresh
        )
        failure = decider.backed_off(Outcome.UNREADABLE, str(error), tick, self._rng)
        return await self._store([failure])

    def _write_of(self, result: ProbeResult) -> ProbeWrite:
        active, notify = result.active, self._targets.config.notify
        model = result.estimate.learned.model if result.estimate else None
        return ProbeWrite(
            target_id=active.id,
            state=result.after,
            memory=result.memory,
            model=None if model is active.model else model,
            items=result.items,
            messages=messages_for(result, notify) if notify else (),
            cooldowns=_cooldowns(result.rest, result.after.last_probe or 0.0)
            if result.rest
            else (),
            refresh=result.served,
        )


def _cooldowns(rest: Rest, now: float) -> tuple[CooldownRow, ...]:
    until = now + rest.seconds
    return tuple(CooldownRow(host, until, rest.gap, rest.holds_health) for host in rest.hosts)

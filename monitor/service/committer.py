"""Commit verdicts in batches. Only then do the scheduler, the metrics and the log hear of them."""

import asyncio
import logging
from collections.abc import Sequence
from itertools import accumulate
from random import Random
from time import monotonic

from monitor.delivery import Dispatcher, messages_for_items, messages_for_notice
from monitor.metrics import Metrics
from monitor.scheduling import Estimate
from monitor.service.journal import log_probe
from monitor.service.membership import Membership
from monitor.service.roster import Roster
from monitor.service.verdicts import Attempt
from monitor.service.watch import Verdict
from monitor.settings import Config
from monitor.storage.database import DatabaseError, Rejected
from monitor.storage.lease import LeaseLost
from monitor.storage.probes import Batch
from monitor.storage.values import MessageRow, Outcome, ProbeWrite

log = logging.getLogger("monitor")

BROKEN_AFTER = 3  # failures in a row that earn a notice
_BATCH = 4000  # probes and items together: more would stall the event loop
_BACKLOG = 2000  # no probe starts while this many wait
_SLOW = 10.0  # seconds after which an unanswered commit counts as an outage
_RETRY = 0.5


class Committer:
    def __init__(
        self,
        config: Config,
        roster: Roster,
        membership: Membership,
        dispatcher: Dispatcher,
        metrics: Metrics,
        rng: Random,
    ) -> None:
        self.config = config
        self._roster = roster
        self._membership = membership
        self._dispatcher = dispatcher
        self._metrics = metrics
        self._rng = rng
        self._queue: list[Verdict] = []
        self._waiting = asyncio.Event()
        self._error: str | None = None
        self._busy_since: float | None = None

    def submit(self, verdict: Verdict) -> None:
        self._queue.append(verdict)
        self._waiting.set()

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
        return len(self._queue) < _BACKLOG and self.trouble is None

    async def run(self) -> None:
        while True:
            await self._waiting.wait()
            # A short wait makes batches, and costs little next to the time between two probes.
            revisit = self.config.tick * len(self._roster.watches) / self.config.budget
            await asyncio.sleep(min(0.05, revisit / 10))
            self._waiting.clear()
            await self.flush()

    async def flush(self) -> None:
        """Commit what waits now. After an error even an empty batch goes, as a test."""
        left = len(self._queue)
        while True:
            async with self._roster.lock:
                sizes = accumulate((1 + len(verdict.items) for verdict in self._queue), initial=0)
                verdicts = self._queue[: sum(size < _BATCH for size in sizes)]
                del self._queue[: len(verdicts)]
                if verdicts or self._error:
                    await self._settle(verdicts)
            left -= len(verdicts)
            if left <= 0 or not verdicts:
                return

    async def _settle(self, verdicts: Sequence[Verdict]) -> None:
        verdicts = [verdict for verdict in verdicts if self._roster.is_current(verdict)]
        observed = [(v.watch.id, v.observation) for v in verdicts if v.observation]
        keys = (key for key, _ in observed)
        estimates = dict(zip(keys, self._roster.scheduler.assess(observed), strict=True))
        records = [self._record(verdict, estimates.get(verdict.watch.id)) for verdict in verdicts]
        try:
            refused = await self._commit(records)
        except LeaseLost:
            refused = {record.target_id for record in records}
        except Rejected as error:
            await self._isolate(verdicts, error)
            return
        for verdict, record in zip(verdicts, records, strict=True):
            if record.target_id in refused:
                self._roster.forfeit(verdict.watch)
                continue
            self._roster.adopt(verdict, record, estimates.get(record.target_id))
            self._metrics.record(verdict.watch.target.group, record, verdict.duration)
            if verdict.observation and verdict.observation.overflowed:
                self._metrics.overflows.inc()
            log_probe(verdict)
        if any(record.messages for record in records):
            self._dispatcher.wake()

    async def _commit(self, records: Sequence[ProbeWrite]) -> set[object]:
        """Retries for as long as it takes: a batch with an unknown fate cannot be dropped."""
        batch = Batch(self._membership.lease, records)
        while True:
            self._busy_since = start = monotonic()
            try:
                refused = await batch.commit()
            except (Rejected, LeaseLost):
                self._error = None  # it did answer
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

    async def _isolate(self, verdicts: Sequence[Verdict], error: Rejected) -> None:
        """Find the probe whose values the database refuses, and store it as a failure."""
        self._metrics.database_errors.inc()
        if len(verdicts) != 1:
            for verdict in verdicts:
                await self._settle([verdict])
        elif (verdict := verdicts[0]).after.failures:
            self._roster.abandon(verdict.watch, verdict.after.not_before)
        else:
            now = verdict.after.last_probe or 0.0
            attempt = Attempt(verdict.watch, verdict.before, now, verdict.duration)
            tick = self.config.tick
            await self._settle(
                [attempt.backed_off(Outcome.UNREADABLE, str(error), tick, self._rng)]
            )

    def _record(self, verdict: Verdict, estimate: Estimate | None) -> ProbeWrite:
        watch, state, model = verdict.watch, verdict.after, None
        if estimate:
            learned = estimate.learned
            state = state._replace(
                count=learned.count,
                watched=learned.watched,
                last_success=learned.last_success,
                paper_rate=estimate.paper_rate,
                rate=estimate.rate,
                demand=estimate.demand,
            )
            model = None if learned.model is watch.model else learned.model
        messages = self._messages(verdict) if self.config.notify else ()
        cooldown = (watch.host.name, verdict.cooldown) if verdict.cooldown else None
        return ProbeWrite(watch.id, state, verdict.memory, model, verdict.items, messages, cooldown)

    def _messages(self, verdict: Verdict) -> tuple[MessageRow, ...]:
        notify, target, after = self.config.notify, verdict.watch.target, verdict.after
        messages: tuple[MessageRow, ...] = ()
        if (verdict.before.failures >= BROKEN_AFTER) != (after.failures >= BROKEN_AFTER):
            messages = messages_for_notice(
                notify, target, after.last_error, after.last_probe or 0.0
            )
        if new := [item for item in verdict.items if not item.baseline]:
            messages += messages_for_items(notify, target, new)
        return messages

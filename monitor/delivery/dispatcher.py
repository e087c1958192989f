"""Run one sender for each destination that this replica serves, and count their queues."""

import asyncio
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from random import Random

from monitor.clock import wait_for_event
from monitor.delivery.retries import Timing
from monitor.delivery.sender import Sender, SenderResources, SendLog
from monitor.settings import Destination
from monitor.storage.database import Database, DatabaseError
from monitor.storage.outbox import Backlog, read_backlogs
from monitor.storage.replicas import Lease
from monitor.times import MINUTE

_TIMING = Timing()
_RECORD_SECONDS = 0.4  # for a stopping sender to record its last send
_CANCEL_SECONDS = 0.1  # for a cancelled task to end


@dataclass(frozen=True, slots=True)
class DeliveryStats:
    """One destination's figures, for the metrics."""

    depth: int  # messages that wait, not counting those set aside
    oldest_created: float | None  # of the messages that wait
    set_aside: int
    delivered: int  # messages that this process has delivered
    failed: int  # sends by this process that have failed


class Dispatcher:
    def __init__(self, timing: Timing = _TIMING, rng: Random | None = None) -> None:
        self._shared = SenderResources(timing, rng or Random())
        self._senders: dict[str, Sender] = {}
        self._logs: dict[str, SendLog] = {}  # outlive their senders, so that counters never go back
        self._backlogs: dict[str, Backlog] = {}
        self._counter: asyncio.Task[None] | None = None
        self._count_error: str | None = None
        self._assigning = asyncio.Lock()

    async def assign(self, lease: Lease, destinations: Iterable[Destination]) -> None:
        """Serve exactly these destinations. Other senders are stopped first, in 2 s at most."""
        wanted = {destination.name: destination for destination in destinations}
        async with self._assigning:
            leaving = []
            for name, sender in list(self._senders.items()):
                if wanted.get(name) == sender.destination:
                    sender.use_lease(lease)
                else:
                    sender.stop()
                    leaving.append(self._senders.pop(name).task)
            if leaving:
                await _wait_or_cancel(leaving, self._shared.timing.grace + _RECORD_SECONDS)
            for name in wanted.keys() - self._senders.keys():
                send_log = self._logs.setdefault(name, SendLog(name))
                self._senders[name] = Sender(lease, wanted[name], send_log, self._shared)
            self._shared.outbox_changed.set()
            if wanted and self._counter is None:
                self._counter = asyncio.create_task(self._count(lease.database), name="outbox")
            elif self._counter and not wanted:
                counter, self._counter = self._counter, None
                await _wait_or_cancel([counter], _CANCEL_SECONDS)

    def wake(self) -> None:
        """Tell the senders that new messages have been committed."""
        self._shared.outbox_changed.set()
        for sender in self._senders.values():
            sender.wake()

    def stats(self) -> Mapping[str, DeliveryStats]:
        """The figures of each destination that this process serves now."""
        stats = {}
        for name in self._senders:
            queue, sends = self._backlogs.get(name, Backlog()), self._logs[name]
            stats[name] = DeliveryStats(
                queue.depth, queue.oldest_created, queue.aside, sends.delivered, sends.failed
            )
        return stats

    def failures(self) -> Mapping[str, str]:
        """The error of each task that has hit a bug. A database outage is reported elsewhere."""
        failing = {f"notify {name}": bug for name in self._senders if (bug := self._logs[name].bug)}
        return failing | ({"outbox": self._count_error} if self._count_error else {})

    async def _count(self, database: Database) -> None:
        """Count the queues in a task of its own, so that a hung sender leaves no stale figures."""
        poll, changed = self._shared.timing.poll, self._shared.outbox_changed
        while self._counter is asyncio.current_task():
            changed.clear()
            started = time.monotonic()
            try:
                self._backlogs = await read_backlogs(database, list(self._senders))
                self._count_error = None
            except Exception as error:
                if not isinstance(error, DatabaseError):  # the senders log database errors
                    self._count_error = type(error).__name__
                await asyncio.sleep(poll)
                continue
            # Counting a long queue is slow, so wait 20 times as long as it took, up to 15 s.
            await asyncio.sleep(max(poll / 4, min(20 * (time.monotonic() - started), 15)))
            if database.postgres:  # other replicas add messages, and cannot set the event
                await wait_for_event(changed, poll)
            else:  # retention may delete waiting messages, and does not set it either
                await wait_for_event(changed, MINUTE if self._backlogs else None)


async def _wait_or_cancel(tasks: Collection[asyncio.Task[None]], seconds: float) -> None:
    try:
        await asyncio.wait(tasks, timeout=seconds)
    finally:
        for task in tasks:
            task.cancel()
    # Wait only briefly: a task on a frozen database is slow to end, but sends nothing more.
    await asyncio.wait(tasks, timeout=_CANCEL_SECONDS)

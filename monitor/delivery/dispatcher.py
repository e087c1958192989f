"""Run one sender for each destination that is this process's to serve."""

import asyncio
import contextlib
import time
from collections.abc import Collection, Iterable, Mapping
from random import Random

from monitor.delivery.retries import Timing
from monitor.delivery.send_log import SendLog
from monitor.delivery.sender import Sender, SenderResources
from monitor.delivery.values import DeliveryStats
from monitor.settings import Destination
from monitor.storage.database import Database, DatabaseError
from monitor.storage.lease import Lease
from monitor.storage.outbox import Backlog, read_backlogs

_TIMING = Timing()
_RECORDING = 0.4  # seconds for a stopping sender to record its last send
_UNWINDING = 0.1


class Dispatcher:
    def __init__(self, timing: Timing = _TIMING, rng: Random | None = None) -> None:
        self._shared = SenderResources(
            timing, rng or Random(), asyncio.Semaphore(2), asyncio.Event()
        )
        self._senders: dict[str, Sender] = {}
        self._logs: dict[str, SendLog] = {}
        self._backlogs: dict[str, Backlog] = {}
        self._counter: asyncio.Task[None] | None = None
        self._count_error: str | None = None
        self._assigning = asyncio.Lock()

    async def assign(self, lease: Lease, destinations: Iterable[Destination]) -> None:
        """Serve exactly these. Returns once the other senders have stopped, within about 2 s."""
        wanted = {destination.name: destination for destination in destinations}
        async with self._assigning:
            leaving = []
            for name, sender in list(self._senders.items()):
                if wanted.get(name) == sender.destination:
                    sender.use(lease)
                else:
                    leaving.append(self._senders.pop(name))
            await self._stop(leaving)
            for name in wanted.keys() - self._senders.keys():
                send_log = self._logs.setdefault(name, SendLog(name, time.monotonic))
                self._senders[name] = Sender(lease, wanted[name], send_log, self._shared)
            self._shared.changed.set()
            if wanted and self._counter is None:
                self._counter = asyncio.create_task(self._count(lease.database), name="outbox")
            elif self._counter and not wanted:
                counter, self._counter = self._counter, None
                await _end([counter], _UNWINDING)

    def wake(self) -> None:
        """Messages have been committed."""
        self._shared.changed.set()
        for sender in self._senders.values():
            sender.wake()

    def stats(self) -> Mapping[str, DeliveryStats]:
        """By destination, for those that this process serves now."""
        return {name: self._stats(name) for name in self._senders}

    def failures(self) -> Mapping[str, str]:
        """The cause by task, for those that have hit a bug. The database reports its own."""
        failing = {f"notify {name}": bug for name in self._senders if (bug := self._logs[name].bug)}
        return failing | ({"outbox": self._count_error} if self._count_error else {})

    def _stats(self, name: str) -> DeliveryStats:
        backlog, send_log = self._backlogs.get(name, Backlog()), self._logs[name]
        return DeliveryStats(
            backlog.depth,
            backlog.oldest_created,
            send_log.delivered,
            send_log.failed,
            backlog.aside,
        )

    async def _stop(self, senders: Collection[Sender]) -> None:
        for sender in senders:
            sender.stop()
        if senders:
            await _end([sender.task for sender in senders], self._shared.timing.grace + _RECORDING)

    async def _count(self, database: Database) -> None:
        """Apart from the senders, so that the figures stay fresh while one hangs or backs off."""
        poll, changed = self._shared.timing.poll, self._shared.changed
        while self._counter is asyncio.current_task():
            changed.clear()
            started = time.monotonic()
            try:
                self._backlogs = await read_backlogs(database, list(self._senders))
                self._count_error = None
            except Exception as error:
                if not isinstance(error, DatabaseError):  # the senders report those
                    self._count_error = type(error).__name__
                await asyncio.sleep(poll)
                continue
            # However long the queue, counting it takes a twentieth of the time at most.
            await asyncio.sleep(max(poll / 4, min(20 * (time.monotonic() - started), 15)))
            # While rows wait, retention may remove some, and nobody says so.
            patience = poll if database.postgres else 60 if self._backlogs else None
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await changed.wait()


async def _end(tasks: Collection[asyncio.Task[None]], patience: float) -> None:
    try:
        await asyncio.wait(tasks, timeout=patience)
    finally:
        for task in tasks:
            task.cancel()
    # A connection to a frozen database is slow to unwind, but its task sends nothing more.
    await asyncio.wait(tasks, timeout=_UNWINDING)

"""Empty one destination's queue: read, claim, send, record."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from random import Random
from typing import TypeVar

from monitor.delivery.channels import TRANSPORTS, send_within
from monitor.delivery.retries import Retries, Retry, SetAside, Timing
from monitor.delivery.send_log import SendLog
from monitor.delivery.values import SendFailure
from monitor.settings import Destination
from monitor.storage.database import DatabaseError
from monitor.storage.lease import Lease, LeaseLost
from monitor.storage.outbox import Outbox, QueuedMessage

T = TypeVar("T")

_PAGE = 50
_CLAIM_SECONDS = 3.0  # a claim that took longer than this may have been overtaken
_RUN_SECONDS = 0.5  # no send starts later than this after its claim
_WORKS_SECONDS = 30.0  # for which one accepted message shows that the destination is up


@dataclass(frozen=True, slots=True)
class SenderResources:
    """What the senders of one dispatcher have in common."""

    timing: Timing
    rng: Random
    turns: asyncio.Semaphore  # at the database, whose other connections are for probes
    changed: asyncio.Event  # the outbox needs counting again


class Sender:
    def __init__(
        self, lease: Lease, destination: Destination, send_log: SendLog, shared: SenderResources
    ) -> None:
        self.destination = destination
        self._outbox = Outbox(lease, destination.name)
        self._log = send_log
        self._shared = shared
        self._transport = TRANSPORTS[destination.channel](destination)
        self._retries = Retries(shared.timing, self._transport.batch, shared.rng)
        self._claim = destination.timeout + _CLAIM_SECONDS + _RUN_SECONDS
        self._woken = asyncio.Event()
        self._stopping = asyncio.Event()
        self._rejoined = asyncio.Event()
        self._works_until = 0.0
        self._sending: asyncio.Timeout | None = None
        self.task = asyncio.create_task(self._run(), name=f"notify {destination.name}")

    def wake(self) -> None:
        self._woken.set()

    def use(self, lease: Lease) -> None:
        self._outbox.lease = lease
        self._rejoined.set()

    def stop(self) -> None:
        """Start no other send, and give the one in flight a moment to end."""
        if self._sending and not self._stopping.is_set():
            now = asyncio.get_running_loop().time()
            self._sending.reschedule(now + self._shared.timing.grace)
        for event in (self._stopping, self._woken, self._rejoined):
            event.set()

    async def _run(self) -> None:
        try:
            with contextlib.suppress(LeaseLost):
                # A restart or an edit may be the cure for what was refused.
                await self._retry_database(lambda: self._outbox.offer_again(self._claim))
                while not self._stopping.is_set():
                    await self._step()
        finally:
            await self._transport.close()

    async def _step(self) -> None:
        self._woken.clear()
        try:
            if sends := await self._next_sends():
                await self._deliver(sends)
            else:
                await self._idle()
        except LeaseLost:
            raise
        except Exception as error:
            self._log.held_up(error)
            await self._pause(self._shared.timing.first)

    async def _next_sends(self) -> list[list[QueuedMessage]]:
        """Several messages to send one by one, or a single digest."""
        if self._transport.batch == 1:
            return [[row] for row in await self._front(_PAGE)]
        if not await self._front(1):
            return []
        await self._pause(self._transport.gather)
        rows = await self._front(self._retries.size)
        alike = takewhile(lambda row: _standing(row) == _standing(rows[0]), rows)
        return [list(alike)] if rows else []

    async def _front(self, limit: int) -> list[QueuedMessage]:
        return await self._retry_database(lambda: self._outbox.front(limit))

    async def _idle(self) -> None:
        if self._outbox.lease.database.postgres:
            await _wait(self._woken, self._shared.timing.poll)
        else:
            await _wait(self._woken, await self._retry_database(self._outbox.next_offer))

    async def _deliver(self, sends: Sequence[Sequence[QueuedMessage]]) -> None:
        """Send in order for a moment, under one claim and one record: a commit each is too slow."""
        claimed = [row for rows in sends for row in rows]
        if not await self._retry_database(lambda: self._take(claimed)):
            await self._pause(self._shared.timing.poll)
            return
        run_until = time.monotonic() + _RUN_SECONDS
        accepted: list[QueuedMessage] = []
        failure = None
        for rows in sends:
            if accepted and not await self._may_go_on(run_until):
                break
            if failure := await self._send(rows):
                break
            accepted += rows
            self._retries.succeeded()
        if accepted:
            await self._mark_delivered(accepted)
        if unsent := claimed[len(accepted) + (len(rows) if failure else 0) :]:
            await self._retry_database(lambda: self._outbox.release(unsent))
        if failure:
            await self._record_failure(rows, failure)

    async def _may_go_on(self, run_until: float) -> bool:
        try:
            async with self._shared.turns:
                await self._outbox.check_lease()
        except (DatabaseError, LeaseLost):
            return False
        return not self._stopping.is_set() and time.monotonic() <= run_until

    async def _send(self, rows: Sequence[QueuedMessage]) -> SendFailure | None:
        try:
            async with asyncio.timeout(None) as self._sending:
                timeout, skip = self.destination.timeout, rows[0].accepted_by
                return await send_within(timeout, self._transport, rows, skip)
        except TimeoutError:
            return SendFailure("no answer before its sender had to stop", cut_short=True)
        finally:
            self._sending = None

    async def _take(self, rows: Sequence[QueuedMessage]) -> bool:
        """Whether these rows are ours to send, right now."""
        started = time.monotonic()
        if self._stopping.is_set() or not await self._outbox.claim(rows, self._claim):
            return False
        frozen = time.monotonic() - started > _CLAIM_SECONDS
        if frozen or self._stopping.is_set():
            await self._outbox.release(rows)
            return False
        return True

    async def _record_failure(self, rows: Sequence[QueuedMessage], failure: SendFailure) -> None:
        age, others_pass = time.time() - rows[0].created, time.monotonic() < self._works_until
        match self._retries.failed(failure, len(rows), age, rows[0].aside, others_pass):
            case Retry(after, try_others):
                self._log.not_accepted(failure, None if self._stopping.is_set() else after)
                await self._mark_failed(rows, failure)
                await (self._wait_trying_others(rows, after) if try_others else self._pause(after))
            case SetAside(seconds):
                await self._set_aside(rows, failure, seconds)

    async def _mark_failed(self, rows: Sequence[QueuedMessage], failure: SendFailure) -> None:
        # What may still be on its way keeps its claim.
        ended = self._transport.abortable or not failure.cut_short
        await self._retry_database(lambda: self._outbox.mark_failed(rows, failure.error, ended))

    async def _set_aside(
        self, rows: Sequence[QueuedMessage], failure: SendFailure, seconds: float
    ) -> None:
        # A late answer may be about only some of them.
        meant = [row for row in rows if not failure.accepted or row.message_id in failure.accepted]
        self._log.refused(meant[0], failure)
        await self._retry_database(
            lambda: self._outbox.set_aside(meant, failure.error, seconds, failure.accepted_by)
        )
        if rest := [row for row in rows if row not in meant]:
            await self._retry_database(lambda: self._outbox.release(rest))
        self._shared.changed.set()

    async def _wait_trying_others(self, failed: Sequence[QueuedMessage], seconds: float) -> None:
        """Back off, but return as soon as the destination accepts some other message."""
        until, again = time.monotonic() + seconds, True
        while (left := until - time.monotonic()) > 0 and not self._stopping.is_set():
            waiting = await self._retry_database(lambda: self._outbox.both_ends(_PAGE))
            others = {row.seq: row for row in waiting if [row] != list(failed)}
            for seq in sorted(self._retries.others_to_try(list(others), again)):
                failure = await self._try_alone(others[seq])
                if failure is None or failure.accepted_by:
                    self._works_until = time.monotonic() + _WORKS_SECONDS
                    return
                if not failure.may_blame_message:
                    await self._pause(left)
                    return
            again = False
            await self._pause(min(left, self._shared.timing.suspect))

    async def _try_alone(self, row: QueuedMessage) -> SendFailure | None:
        if not await self._retry_database(lambda: self._take([row])):
            return SendFailure("another sender has it")
        failure = await self._send([row])
        if failure is None:
            self._retries.succeeded()
            await self._mark_delivered([row])
        elif failure.accepted_by:
            await self._set_aside([row], failure, self._shared.timing.aside[0])
        else:
            self._log.not_accepted(failure, None)
            await self._mark_failed([row], failure)
        return failure

    async def _mark_delivered(self, rows: Sequence[QueuedMessage]) -> None:
        await self._retry_database(lambda: self._outbox.mark_delivered(rows))
        self._log.accepted(len(rows))
        self._shared.changed.set()

    async def _pause(self, seconds: float) -> None:
        await _wait(self._stopping, seconds)

    async def _retry_database(self, work: Callable[[], Awaitable[T]]) -> T:
        """Repeat only the database's part, so that an outage sends nothing twice."""
        while True:
            self._rejoined.clear()
            try:
                async with self._shared.turns:
                    return await work()
            except DatabaseError as error:
                self._log.held_up(error)
                await asyncio.sleep(self._shared.timing.first)
            except LeaseLost:
                # The daemon will either take this destination away or bring a new lease.
                if self._stopping.is_set():
                    raise
                await self._rejoined.wait()


def _standing(row: QueuedMessage) -> object:
    """Messages share a digest only if they go to the same recipients, and fail in the same way."""
    return row.aside, row.accepted_by


async def _wait(event: asyncio.Event, seconds: float | None) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()

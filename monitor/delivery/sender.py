"""Empty one destination's queue: read messages, claim them, send them and record the result.

On Postgres, a claim keeps other replicas from sending the same messages. It lasts for
`_CLAIM_SECONDS + _RUN_SECONDS` plus the destination's timeout, so every send ends within its claim.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from itertools import groupby
from random import Random
from typing import TypeVar

from monitor.clock import wait_for_event
from monitor.delivery.channels import TRANSPORTS, send_within
from monitor.delivery.retries import Retries, Retry, SetAside, Timing
from monitor.delivery.types import SendFailure
from monitor.settings import Destination
from monitor.storage.database import DatabaseError
from monitor.storage.outbox import Outbox, QueuedMessage
from monitor.storage.replicas import Lease, LeaseLost
from monitor.times import MINUTE, span

log = logging.getLogger("monitor")

T = TypeVar("T")
_Batch = Sequence[QueuedMessage]  # the messages of one send

_PAGE = 50  # messages read at once
_CLAIM_SECONDS = 3.0  # a claim that took longer to make is given up: it might expire mid-send
_RUN_SECONDS = 0.5  # no send starts later than this after its claim
_KNOWN_UP_SECONDS = 30.0  # how long one accepted message shows that the destination is up
_LOG_AGAIN_SECONDS = 10 * MINUTE  # before the same error is logged again


class SenderResources:
    """What the senders of one dispatcher share."""

    def __init__(self, timing: Timing, rng: Random) -> None:
        self.timing, self.rng = timing, rng
        self.connections = asyncio.Semaphore(2)  # leaves the other database connections to probes
        self.outbox_changed = asyncio.Event()  # tells the dispatcher to count the outbox again


class Sender:
    def __init__(
        self, lease: Lease, destination: Destination, send_log: "SendLog", shared: SenderResources
    ) -> None:
        self.destination = destination
        self._outbox = Outbox(lease, destination.name)
        self._log = send_log
        self._shared = shared
        self._timing = shared.timing
        self._transport = TRANSPORTS[destination.channel](destination)
        self._retries = Retries(shared.timing, self._transport.batch_size, shared.rng)
        self._claim_length = _CLAIM_SECONDS + _RUN_SECONDS + destination.timeout
        self._woken = asyncio.Event()
        self._stopping = asyncio.Event()
        self._new_lease = asyncio.Event()
        self._known_up_until = 0.0
        self._sending: asyncio.Timeout | None = None  # lets `stop` end the send in flight
        self.task = asyncio.create_task(self._run(), name=f"notify {destination.name}")

    def wake(self) -> None:
        self._woken.set()

    def use_lease(self, lease: Lease) -> None:
        self._outbox.lease = lease
        self._new_lease.set()

    def stop(self) -> None:
        """Start no further send, and give the one in flight a moment to end."""
        if self._sending and not self._stopping.is_set():
            self._sending.reschedule(asyncio.get_running_loop().time() + self._timing.grace)
        for event in (self._stopping, self._woken, self._new_lease):
            event.set()

    async def _run(self) -> None:
        try:
            with contextlib.suppress(LeaseLost):
                # Offer again what was set aside: a restart or an edit may have mended the cause.
                await self._retry_database(lambda: self._outbox.offer_again(self._claim_length))
                while not self._stopping.is_set():
                    await self._step()
        finally:
            await self._transport.close()

    async def _step(self) -> None:
        self._woken.clear()
        try:
            if batches := await self._next_batches():
                await self._send_in_turn(batches)
            elif self._outbox.lease.database.postgres:  # other replicas add messages unannounced
                await wait_for_event(self._woken, self._timing.poll)
            else:
                next_offer = await self._retry_database(self._outbox.next_offer)
                await wait_for_event(self._woken, next_offer)
        except LeaseLost:
            raise
        except Exception as error:
            self._log.held_up(error)
            await self._pause(self._timing.first_wait)

    async def _next_batches(self) -> Sequence[_Batch]:
        """Several batches of one message each or, if the transport sends digests, one batch."""
        if self._transport.batch_size == 1:
            return [[row] for row in await self._oldest(_PAGE)]
        if not await self._oldest(1):
            return []
        await self._pause(self._transport.gather_seconds)
        rows = await self._oldest(self._retries.batch_size)
        # A digest's messages must have the same recipients left, and be all set aside or all not.
        runs = groupby(rows, lambda row: (row.aside, row.accepted_by))
        return [list(run) for _, run in runs][:1]

    async def _oldest(self, limit: int) -> list[QueuedMessage]:
        return await self._retry_database(lambda: self._outbox.front(limit))

    async def _send_in_turn(self, batches: Sequence[_Batch]) -> None:
        if not await self._claim(batches):
            await self._pause(self._timing.poll)
            return
        batch, failure = await self._deliver(batches)
        if failure is None:
            return
        age = time.time() - batch[0].created
        known_up = time.monotonic() < self._known_up_until
        match self._retries.failed(failure, len(batch), age, batch[0].aside, known_up):
            case Retry(after, try_others):
                await self._mark_failed(batch, failure, None if self._stopping.is_set() else after)
                await (self._wait_trying_others(batch, after) if try_others else self._pause(after))
            case SetAside(seconds):
                await self._set_aside(batch, failure, seconds)

    async def _claim(self, batches: Sequence[_Batch]) -> bool:
        """Claim all of their messages, or none. Return whether they may be sent now."""
        rows = [row for batch in batches for row in batch]

        async def attempt() -> bool:
            started = time.monotonic()
            if self._stopping.is_set() or not await self._outbox.claim(rows, self._claim_length):
                return False
            if time.monotonic() - started > _CLAIM_SECONDS or self._stopping.is_set():
                await self._outbox.release(rows)
                return False
            return True

        return await self._retry_database(attempt)

    async def _deliver(self, batches: Sequence[_Batch]) -> tuple[_Batch, SendFailure | None]:
        """Send claimed batches in order, until one fails or `_RUN_SECONDS` have passed.

        Those that were accepted are recorded together, since a commit for each is too slow. Those
        that were not tried are released. Return the last one that was tried, and its failure.
        """
        deadline = time.monotonic() + _RUN_SECONDS
        untried = list(batches)
        accepted: list[QueuedMessage] = []
        while True:
            batch = untried.pop(0)
            if failure := await self._send(batch):
                break
            accepted += batch
            self._retries.reset()
            if not untried or not await self._may_continue(deadline):
                break
        if accepted:
            await self._retry_database(lambda: self._outbox.mark_delivered(accepted))
            self._log.accepted(len(accepted))
            self._shared.outbox_changed.set()
        await self._release([row for each in untried for row in each])
        return batch, failure

    async def _may_continue(self, deadline: float) -> bool:
        try:
            async with self._shared.connections:
                await self._outbox.check_lease()
        except (DatabaseError, LeaseLost):
            return False
        return not self._stopping.is_set() and time.monotonic() <= deadline

    async def _send(self, batch: _Batch) -> SendFailure | None:
        try:
            async with asyncio.timeout(None) as self._sending:
                timeout, skip = self.destination.timeout, batch[0].accepted_by
                return await send_within(timeout, self._transport, batch, skip)
        except TimeoutError:
            return SendFailure("no answer before its sender had to stop", timed_out=True)
        finally:
            self._sending = None

    async def _wait_trying_others(self, failed: _Batch, seconds: float) -> None:
        """Back off for `seconds`, but return as soon as the destination accepts another message."""
        until, first_round = time.monotonic() + seconds, True
        while (left := until - time.monotonic()) > 0 and not self._stopping.is_set():
            waiting = await self._retry_database(lambda: self._outbox.both_ends(_PAGE))
            # A message that failed in a digest is still worth trying alone.
            others = {row.seq: row for row in waiting if [row] != list(failed)}
            for seq in sorted(self._retries.others_to_try(list(others), first_round)):
                failure = await self._try_alone(others[seq])
                if failure is None or failure.accepted_by:
                    self._known_up_until = time.monotonic() + _KNOWN_UP_SECONDS
                    return
                if not failure.may_blame_message:
                    await self._pause(left)
                    return
            first_round = False
            await self._pause(min(left, self._timing.try_others_after))

    async def _try_alone(self, row: QueuedMessage) -> SendFailure | None:
        """Send one message out of its turn. A failure does not lengthen the back-off."""
        if not await self._claim([[row]]):
            return SendFailure("another sender has it")
        batch, failure = await self._deliver([[row]])
        if failure and failure.accepted_by:
            await self._set_aside(batch, failure, self._timing.aside_range[0])
        elif failure:
            await self._mark_failed(batch, failure, None)
        return failure

    async def _mark_failed(self, batch: _Batch, failure: SendFailure, wait: float | None) -> None:
        self._log.not_accepted(failure, wait)
        # A send that may still be running keeps its claim, so that no other replica repeats it.
        release = self._transport.cancellable or not failure.timed_out
        await self._retry_database(lambda: self._outbox.mark_failed(batch, failure.error, release))

    async def _set_aside(self, batch: _Batch, failure: SendFailure, seconds: float) -> None:
        # The failure may be the late result of an earlier send, which held only part of the batch.
        ids = failure.accepted_ids
        rows = [row for row in batch if not ids or row.message_id in ids]
        self._log.set_aside(rows[0], failure)
        await self._retry_database(
            lambda: self._outbox.set_aside(rows, failure.error, seconds, failure.accepted_by)
        )
        await self._release([row for row in batch if row not in rows])
        self._shared.outbox_changed.set()

    async def _release(self, rows: Sequence[QueuedMessage]) -> None:
        if rows:
            await self._retry_database(lambda: self._outbox.release(rows))

    async def _pause(self, seconds: float) -> None:
        await wait_for_event(self._stopping, seconds)

    async def _retry_database(self, work: Callable[[], Awaitable[T]]) -> T:
        """Repeat one database call until it works, so that an outage never repeats a send."""
        while True:
            self._new_lease.clear()
            try:
                async with self._shared.connections:
                    return await work()
            except DatabaseError as error:
                self._log.held_up(error)
                await asyncio.sleep(self._timing.first_wait)
            except LeaseLost:
                # The daemon will either stop this sender or give it a new lease.
                if self._stopping.is_set():
                    raise
                await self._new_lease.wait()


class SendLog:
    """Counts one destination's sends, and logs its errors without repeating them."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._logged_at: dict[str, float] = {}  # by error
        self._outage_logged = False
        self.delivered = 0
        self.failed = 0
        self.bug: str | None = None  # the type of an unexpected exception, until a send works

    def accepted(self, count: int) -> None:
        self.delivered += count
        self.bug = None
        log.debug("destination %s accepted %d message(s)", self._name, count)
        if self._outage_logged:
            log.info("destination %s accepts messages again", self._name)
        self._outage_logged = False

    def not_accepted(self, failure: SendFailure, wait: float | None) -> None:
        self.failed += 1
        if self._should_log(failure.error):
            self._outage_logged = True
            then = "the message stays queued" if wait is None else f"next try in {span(wait)}"
            log.warning("destination %s: %s; %s", self._name, failure.error, then)

    def set_aside(self, row: QueuedMessage, failure: SendFailure) -> None:
        self.failed += 1
        if failure.accepted_by:
            if self._should_log(failure.error):
                log.error("destination %s: %s; it is set aside for them", self._name, failure.error)
        elif not row.aside:
            text = "destination %s refuses message %s (%s): it is set aside, to be offered later"
            log.error(text, self._name, row.message_id, failure.error)

    def held_up(self, error: Exception) -> None:
        if isinstance(error, DatabaseError):  # no other error's text is known to be free of secrets
            cause = str(error)
        else:
            cause = self.bug = type(error).__name__
        if self._should_log(type(error).__name__):
            log.warning("destination %s is held up: %s", self._name, cause)

    def _should_log(self, error: str) -> bool:
        """Whether this error has not been logged lately. If so, it now counts as logged."""
        now = time.monotonic()
        self._logged_at = {
            text: at for text, at in self._logged_at.items() if now - at < _LOG_AGAIN_SECONDS
        }
        if error in self._logged_at:
            return False
        self._logged_at[error] = now
        return True

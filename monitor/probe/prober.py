"""One probe from start to end: fetch, examine, commit, and only then learn and report."""

import asyncio
import hashlib
import logging
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random
from time import monotonic

from monitor.clock import Clock
from monitor.detection import DetectionError, LimitExceeded, PreviousState
from monitor.fetching.body_budget import Reservation
from monitor.fetching.fetchers import Fetchers
from monitor.fetching.types import NO_VALIDATORS, Failure, Fault, Response, Validators
from monitor.probe import next_probe
from monitor.probe.committer import Committer
from monitor.probe.decide import ProbeDecider, validators_to_send
from monitor.probe.parsing import Parser, document_of, readable
from monitor.probe.record import Recorder
from monitor.probe.targets import ActiveTargets
from monitor.probe.types import ActiveTarget, ProbeResult
from monitor.storage.database import Database, DatabaseError
from monitor.storage.probes import read_memories
from monitor.storage.rows import Outcome, TargetState, read_probes
from monitor.target import TRAITS, Kind

log = logging.getLogger("monitor")

# Raise the number when detection changes, to have every target's body examined once more.
_DIGEST_PREFIX = b"detection 2"
_HASH_IN_THREAD_ABOVE = 2**20  # bytes
_MEMORIES_PER_QUERY = 500
_READ_WITHOUT_SLOT = 32  # answers


@dataclass(slots=True)
class Prober:
    """Runs each probe that a tick has chosen, as a task of its own."""

    targets: ActiveTargets
    fetchers: Fetchers
    parser: Parser
    memories: "MemoryReader"
    committer: Committer
    recorder: Recorder
    clock: Clock
    rng: Random
    # The probes whose answer is not yet examined.
    in_flight: dict[ActiveTarget, asyncio.Task[None]] = field(default_factory=dict)
    started: int = 0  # fetches, since the daemon started
    _reading: int = 0  # those in flight whose answer has arrived
    _over_limit: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def probe(self, active: ActiveTarget) -> None:
        with self.fetchers.reserve() as reservation:
            answer, decider = await self._fetch(active, reservation)
            result = await self._examine(answer, decider)
        del answer, self.in_flight[active]  # free the body now, as a commit may take long
        if stored := await self.committer.commit(result):
            self.targets.learn(stored)
            self.recorder.record(stored)

    def slots_held(self) -> int:
        """An answer that is being read holds no slot, unless so many wait that memory matters."""
        return len(self.in_flight) - min(self._reading, _READ_WITHOUT_SLOT)

    def launch(self, active: ActiveTarget, deadline: float) -> None:
        """Probe the target if its host has room before `deadline`, on the monotonic clock."""
        self.in_flight[active] = asyncio.create_task(self._run(active, deadline))

    async def finish(self, which: Callable[[ActiveTarget], bool], timeout: float) -> None:
        """Wait for these probes to reach the committer. Cancel the rest, which changes nothing."""
        give_up = monotonic() + timeout
        while tasks := [task for active, task in self.in_flight.items() if which(active)]:
            if monotonic() >= give_up:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
                return
            await asyncio.sleep(0.01)

    async def _run(self, active: ActiveTarget, deadline: float) -> None:
        """Run `probe`, and see that the target can be chosen again however that ends."""
        task, retry = self.in_flight[active], None
        try:
            if await self.targets.hosts.enter(active.host, deadline):
                await self.probe(active)
        except DatabaseError as error:
            self.committer.report(error)
        except Exception:
            log.exception("probe hit a bug", extra={"target": active.target.name})
            if self.in_flight.get(active) is task:
                retry = next_probe.after_bug(self.clock.now())
            else:  # it has committed, so load the target again from its row
                self.targets.drop_stale(active)
        finally:
            if self.in_flight.get(active) is task:  # it never reached the committer
                del self.in_flight[active]
                self.targets.abandon(active, retry)

    async def _fetch(
        self, active: ActiveTarget, reservation: Reservation
    ) -> tuple[Response | Failure, ProbeDecider]:
        self.started += 1
        target, state, refresh = active.target, active.state, active.refresh
        hosts, validators, start = self.targets.hosts, self._validators(active), monotonic()
        try:
            answer = await self.fetchers.fetch(
                target, validators, active.follow_url, active.kind, reservation
            )
        finally:
            duration = monotonic() - start
            hosts.leave(active.host, None if active.slow else duration)
        tick = self.targets.config.tick
        # Report before the commit, so that a host that refuses us is left alone at once.
        cooldown = hosts.report(
            active.host,
            answer,
            target=target.name,
            duration=duration,
            failures=state.failures,
            has_answered=state.last_success is not None,
            base=next_probe.first_backoff(target, tick, duration),
        )
        now, status = self.clock.now(), answer.status or 0
        return answer, ProbeDecider(
            active, state, now, duration, tick, self.rng, status, refresh, cooldown
        )

    def _validators(self, active: ActiveTarget) -> Validators:
        if active.refresh:  # a user or a hub expects a change, which a cache could hide
            return Validators(no_cache=True)
        if self.targets.config.websub and not active.state.probes:
            # Any validators are from a legacy row, whose body was never searched for a hub.
            return NO_VALIDATORS
        return validators_to_send(active.state, self.clock.now())

    async def _examine(self, answer: Response | Failure, decider: ProbeDecider) -> ProbeResult:
        """Give a result whatever the target sent. Raises only DatabaseError."""
        self._reading += 1
        start = monotonic()
        try:
            if decider.before.outcome != Fault.LIMIT or isinstance(answer, Failure):
                return await self._read(answer, decider)
            async with self._over_limit:  # one at a time, which leaves workers for the others
                return await self._read(answer, decider)
        except DetectionError as error:
            outcome = Fault.LIMIT if isinstance(error, LimitExceeded) else Outcome.UNREADABLE
            message = str(error)
            traceback.clear_frames(error.__traceback__)  # they would keep the body in memory
        except DatabaseError:
            raise
        except Exception as error:
            # A bug that one odd target triggers must not stop the others.
            log.exception("probe hit a bug", extra={"target": decider.active.target.name})
            outcome, message = Outcome.UNREADABLE, f"internal error: {type(error).__name__}"
        finally:
            self._reading -= 1
        return decider.unusable(outcome, message, reading=monotonic() - start)

    async def _read(self, answer: Response | Failure, decider: ProbeDecider) -> ProbeResult:
        active, state, config = decider.active, decider.before, self.targets.config
        target, kind, url = active.target, active.kind, active.follow_url or active.target.url
        response = readable(answer, url, kind)
        if isinstance(response, Failure):
            return decider.failed(response)

        digest = None if response.status == 304 else await _digest_of(response.body)
        # A move that no redirect confirms may have been stated in the body, so read that again.
        same_body = digest == state.digest and (response.hops or not state.moved_to)
        if (same_body or response.status == 304) and not TRAITS[kind].rereads:
            return decider.unchanged(response)

        document = document_of(target, url, answer, response, decider.now)
        memory = await self.memories.read(active.id) if state.kind or state.edited else None
        last_success = _last_seen(state, decider.now)
        settled_kind = Kind(state.kind) if state.kind else None
        previous = PreviousState(memory, settled_kind, last_success, state.edited)
        finding = await self.parser.examine(target.reading, document, previous, config.limits)
        return decider.found(response, digest, finding)


class MemoryReader:
    """Loads targets' memories on demand, in one query for all that asked during the last one."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: list[tuple[int, asyncio.Future[bytes | None]]] = []
        self._task: asyncio.Task[None] | None = None

    def read(self, target_id: int) -> asyncio.Future[bytes | None]:
        future: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        self._waiting.append((target_id, future))
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._serve_waiting())
        return future

    async def _serve_waiting(self) -> None:
        while batch := self._waiting[:_MEMORIES_PER_QUERY]:
            del self._waiting[:_MEMORIES_PER_QUERY]
            try:
                memories = await read_memories(self._database, [key for key, _ in batch])
            except Exception as error:
                for _, future in batch:
                    if not future.done():
                        future.set_exception(error)
            else:
                for target_id, future in batch:
                    if not future.done():
                        future.set_result(memories.get(target_id))


def _last_seen(state: TargetState, now: float) -> float | None:
    """When the last successful probe saw the target."""
    if state.last_success is None:
        return None
    seen = state.last_success
    if state.edited:  # only later entries are news, so count from when that probe was sent
        same_second = (each for each in read_probes(state.recent) if each.at == int(seen))
        seen -= max((each.duration for each in same_second), default=0.0)
    return min(seen, now)


async def _digest_of(body: bytes) -> int:
    """A hash that tells whether this body has been examined already."""
    hashed = hashlib.sha256(_DIGEST_PREFIX)
    if len(body) > _HASH_IN_THREAD_ABOVE:
        await asyncio.to_thread(hashed.update, body)
    else:
        hashed.update(body)
    return int.from_bytes(hashed.digest()[:8], signed=True)

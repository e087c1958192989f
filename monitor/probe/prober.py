"""One probe from start to end: fetch, examine, commit, and only then learn and report."""

import asyncio
import logging
import traceback
from collections.abc import Callable
from random import Random
from time import monotonic

from monitor.clock import Clock
from monitor.detection import DetectionError, LimitExceeded
from monitor.fetching.fetchers import Fetchers
from monitor.fetching.memory import Reservation
from monitor.fetching.values import NO_VALIDATORS, Failure, Fault, Response, Validators
from monitor.probe.committer import Committer
from monitor.probe.decide import ProbeDecider, first_wait
from monitor.probe.documents import digest_of, document_of, readable
from monitor.probe.log import log_probe
from monitor.probe.metrics import ProbeMetrics
from monitor.probe.parser import Parser
from monitor.probe.targets import ActiveTargets
from monitor.probe.validators import validators_to_send
from monitor.probe.values import ActiveTarget, ProbeResult
from monitor.storage.database import DatabaseError
from monitor.storage.values import Outcome
from monitor.target import TRAITS

log = logging.getLogger("monitor")

_WAIT_AFTER_BUG = 60.0


class Prober:
    def __init__(
        self,
        targets: ActiveTargets,
        fetchers: Fetchers,
        parser: Parser,
        committer: Committer,
        metrics: ProbeMetrics,
        clock: Clock,
        rng: Random,
    ) -> None:
        self._targets = targets
        self._fetchers = fetchers
        self._parser = parser
        self._committer = committer
        self._metrics = metrics
        self._clock = clock
        self._rng = rng
        # The probes that hold a slot of the budget: those whose answer is not yet examined.
        self.in_flight: dict[ActiveTarget, asyncio.Task[None]] = {}
        self.started = 0

    async def probe(self, active: ActiveTarget) -> None:
        with self._fetchers.reserve() as memory:
            answer, decider = await self._fetch(active, memory)
            result = await self._examine(answer, decider)
        del answer, self.in_flight[active]  # a commit may wait long, and needs no body or slot
        if stored := await self._committer.commit(result):
            self._targets.learn(stored)
            self._metrics.record(stored)
            log_probe(stored)

    def launch(self, active: ActiveTarget, deadline: float) -> None:
        """Probe the target if its host has room before `deadline`, on the monotonic clock."""
        self.in_flight[active] = asyncio.create_task(self._run(active, deadline))

    async def finish(self, which: Callable[[ActiveTarget], bool], patience: float) -> None:
        """Give these probes time to reach the committer. One that is cut off changes nothing."""
        give_up = monotonic() + patience
        while tasks := [task for active, task in self.in_flight.items() if which(active)]:
            if monotonic() >= give_up:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
                return
            await asyncio.sleep(0.01)

    async def _run(self, active: ActiveTarget, deadline: float) -> None:
        task, not_before = self.in_flight[active], None
        try:
            if await self._targets.hosts.enter(active.host, deadline):
                await self.probe(active)
        except DatabaseError as error:
            self._committer.report(error)
        except Exception:
            log.exception("probe hit a bug", extra={"target": active.target.name})
            if self.in_flight.get(active) is task:
                not_before = self._clock.now() + _WAIT_AFTER_BUG
            else:  # it has committed, so start again from its row
                self._targets.drop_stale(active)
        finally:
            if self.in_flight.get(active) is task:  # it never reached the committer
                del self.in_flight[active]
                self._targets.abandon(active, not_before)

    async def _fetch(
        self, active: ActiveTarget, memory: Reservation
    ) -> tuple[Response | Failure, ProbeDecider]:
        self.started += 1
        target, state, refresh = active.target, active.state, active.refresh
        hosts, validators, start = self._targets.hosts, self._validators(active), monotonic()
        try:
            answer = await self._fetchers.fetch(
                target, validators, active.follow_url, active.kind, memory
            )
        finally:
            duration = monotonic() - start
            hosts.leave(active.host, duration)
        rest = hosts.report(  # at once: politeness does not wait for the commit
            active.host,
            answer,
            target=target.name,
            duration=duration,
            failures=state.failures,
            has_answered=state.last_success is not None,
            base=first_wait(target, self._targets.config.tick, duration),
        )
        now, status = self._clock.now(), answer.status or 0
        return answer, ProbeDecider(active, state, now, duration, status, refresh, rest)

    def _validators(self, active: ActiveTarget) -> Validators:
        if active.refresh:  # somebody knows better than a cache
            return Validators(no_cache=True)
        if self._targets.config.websub and not active.state.probes:
            return NO_VALIDATORS  # stored by an earlier release, which did not look for a hub
        return validators_to_send(active.state, self._clock.now())

    async def _examine(self, answer: Response | Failure, decider: ProbeDecider) -> ProbeResult:
        """Whatever the target sent, there is a result. Only our own database can raise."""
        try:
            return await self._read(answer, decider)
        except DetectionError as error:
            outcome = Fault.LIMIT if isinstance(error, LimitExceeded) else Outcome.UNREADABLE
            message = str(error)
            traceback.clear_frames(error.__traceback__)  # they would keep the body in memory
        except DatabaseError:
            raise
        except Exception as error:
            # A bug that one odd target finds must not stop the others.
            log.exception("probe hit a bug", extra={"target": decider.active.target.name})
            outcome, message = Outcome.UNREADABLE, f"internal error: {type(error).__name__}"
        return decider.backed_off(outcome, message, self._targets.config.tick, self._rng)

    async def _read(self, answer: Response | Failure, decider: ProbeDecider) -> ProbeResult:
        active, state, config = decider.active, decider.before, self._targets.config
        target, kind = active.target, active.kind
        response = readable(answer, target, kind)
        if isinstance(response, Failure):
            return decider.failed(response, config.tick, self._rng)
        digest = None if response.status == 304 else await digest_of(response.body)
        # If it has moved but was not redirected, only the body can say whether that still holds.
        same = digest == state.digest and (response.hops or not state.moved_to)
        if (same or response.status == 304) and not TRAITS[kind].rereads:
            return decider.unchanged(response)
        document = document_of(target, active.follow_url or target.url, answer, decider.now)
        finding = await self._parser.examine(
            active.id, target.reading, state, document, config.limits
        )
        return decider.found(response, digest, finding)

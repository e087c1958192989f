"""One probe from start to end: fetch, examine, commit, and only then learn and report."""

import asyncio
import logging
from collections.abc import Callable
from random import Random
from time import monotonic

from monitor.clock import Clock
from monitor.detection import DetectionError, LimitExceeded
from monitor.fetching.fetcher import Fetcher
from monitor.fetching.values import Failure, Fault, Response
from monitor.probe.committer import Committer
from monitor.probe.decide import ProbeDecider, validators_to_send
from monitor.probe.documents import as_response, digest_of, document_of
from monitor.probe.log import log_probe
from monitor.probe.metrics import ProbeMetrics
from monitor.probe.parser import Parser
from monitor.probe.targets import ActiveTargets
from monitor.probe.values import ActiveTarget, ProbeResult
from monitor.storage.database import DatabaseError
from monitor.storage.values import Outcome
from monitor.target import Kind

log = logging.getLogger("monitor")


class Prober:
    def __init__(
        self,
        targets: ActiveTargets,
        fetcher: Fetcher,
        parser: Parser,
        committer: Committer,
        metrics: ProbeMetrics,
        clock: Clock,
        rng: Random,
    ) -> None:
        self._targets = targets
        self._fetcher = fetcher
        self._parser = parser
        self._committer = committer
        self._metrics = metrics
        self._clock = clock
        self._rng = rng
        # The probes that hold a slot of the budget: those whose answer is not yet examined.
        self.in_flight: dict[ActiveTarget, asyncio.Task[None]] = {}
        self.started = 0

    async def probe(self, active: ActiveTarget) -> None:
        answer, decider = await self._fetch(active)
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
        task = self.in_flight[active]
        try:
            if await self._targets.hosts.enter(active.host, deadline):
                await self.probe(active)
        except DatabaseError as error:
            self._committer.report(error)
        finally:
            if self.in_flight.get(active) is task:  # it never reached the committer
                del self.in_flight[active]
                self._targets.abandon(active)

    async def _fetch(self, active: ActiveTarget) -> tuple[Response | Failure, ProbeDecider]:
        self.started += 1
        state, start = active.state, monotonic()
        validators = validators_to_send(state, self._clock.now())
        try:
            answer = await self._fetcher.fetch(
                active.target, validators, state.follow_url, active.kind
            )
        finally:
            duration = monotonic() - start
            self._targets.hosts.leave(active.host, duration)
        return answer, ProbeDecider(active, state, self._clock.now(), duration)

    async def _examine(self, answer: Response | Failure, decider: ProbeDecider) -> ProbeResult:
        """Whatever the target sent, there is a result. Only our own database can raise."""
        target, tick = decider.active.target, self._targets.config.tick
        start = monotonic() - decider.duration
        try:
            result = await self._read(answer, decider)
        except DetectionError as error:
            outcome = Fault.LIMIT if isinstance(error, LimitExceeded) else Outcome.UNREADABLE
            return decider.backed_off(outcome, str(error), tick, self._rng)
        except DatabaseError:
            raise
        except Exception as error:
            # A bug that one odd target finds must not stop the others.
            log.exception("probe hit a bug", extra={"target": target.name})
            message = f"internal error: {type(error).__name__}"
            return decider.backed_off(Outcome.UNREADABLE, message, tick, self._rng)
        host = decider.active.host
        if result.cooldown:  # at once: politeness does not wait for the commit
            host.strikes += host.cool_until < start
            self._targets.hosts.cool(host, result.cooldown - decider.now)
        elif result.observation and host.cool_until < start:
            host.strikes = 0
        return result

    async def _read(self, answer: Response | Failure, decider: ProbeDecider) -> ProbeResult:
        active, state, config = decider.active, decider.before, self._targets.config
        target, kind = active.target, active.kind
        response = as_response(answer, target, kind)
        if response is None:
            assert isinstance(answer, Failure)
            return decider.failed(answer, config.tick, self._rng)
        digest = None if response.status == 304 else await digest_of(response.body)
        # For these two kinds the same answer can still be news: a confirmation, a step in an index.
        if kind not in (Kind.HEALTH, Kind.SITEMAP) and digest in (None, state.digest):
            return decider.unchanged(response)
        error = answer.message if isinstance(answer, Failure) else None
        document = document_of(response, state.follow_url or target.url, decider.now, error)
        finding = await self._parser.examine(
            active.id, target.reading, state, document, config.limits
        )
        return decider.found(response, digest, finding)

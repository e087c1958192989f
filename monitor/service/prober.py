"""One probe: wait for the host, fetch, detect, and hand the verdict over to be committed."""

import asyncio
import logging
from collections.abc import Callable
from random import Random
from time import monotonic

from monitor.detection import DetectionError, Document, LimitExceeded
from monitor.fetching.fetcher import Fetcher
from monitor.fetching.values import Failure, Fault, Response, Validators
from monitor.service.clock import Clock
from monitor.service.committer import Committer
from monitor.service.examiner import Examiner, digest_of
from monitor.service.roster import Roster
from monitor.service.verdicts import Attempt, validators_to_send
from monitor.service.watch import Verdict, Watch
from monitor.settings import Config
from monitor.storage.database import DatabaseError
from monitor.storage.values import Outcome
from monitor.target import Kind

log = logging.getLogger("monitor")


class Prober:
    """A probe holds its slot until its body has been read, which bounds the bodies in memory."""

    def __init__(
        self,
        config: Config,
        roster: Roster,
        fetcher: Fetcher,
        examiner: Examiner,
        committer: Committer,
        clock: Clock,
        rng: Random,
    ) -> None:
        self._config = config
        self._roster = roster
        self._fetcher = fetcher
        self._examiner = examiner
        self._committer = committer
        self._clock = clock
        self._rng = rng
        self._running: dict[Watch, asyncio.Task[None]] = {}
        self.started = 0

    def __len__(self) -> int:
        return len(self._running)

    def configure(self, config: Config) -> None:
        self._config = config
        self._fetcher.limits = config.limits

    def launch(self, watch: Watch, deadline: float) -> None:
        self._running[watch] = asyncio.create_task(self._run(watch, deadline))

    async def finish(self, which: Callable[[Watch], bool], patience: float) -> None:
        """Let these probes end, or cut them off. One that is cut off has changed nothing."""
        tasks = [task for watch, task in self._running.items() if which(watch)]
        if tasks:
            _, late = await asyncio.wait(tasks, timeout=patience)
            for task in late:
                task.cancel()
            await asyncio.gather(*late, return_exceptions=True)

    async def _run(self, watch: Watch, deadline: float) -> None:
        verdict = None
        try:
            if await self._roster.hosts.enter(watch.host, deadline):
                verdict = await self._probe(watch)
        except DatabaseError as error:
            self._committer.report(error)
        finally:
            del self._running[watch]
            if verdict:
                self._committer.submit(verdict)
            else:
                self._roster.abandon(watch)

    async def _probe(self, watch: Watch) -> Verdict:
        self.started += 1
        state, host, hosts = watch.state, watch.host, self._roster.hosts
        validators = validators_to_send(state, self._clock.now())
        start = monotonic()
        try:
            answer = await self._fetcher.fetch(
                watch.target, validators, state.follow_url, watch.kind
            )
        finally:
            duration = monotonic() - start
            hosts.leave(host, duration)
        attempt = Attempt(watch, state, self._clock.now(), duration)
        verdict = await self._judge(attempt, answer)
        if verdict.cooldown:  # at once: politeness does not wait for the commit
            host.strikes += host.cool_until < start
            hosts.cool(host, verdict.cooldown - attempt.now)
        elif verdict.observation and host.cool_until < start:
            host.strikes = 0
        return verdict

    async def _judge(self, attempt: Attempt, answer: Response | Failure) -> Verdict:
        target, tick = attempt.watch.target, self._config.tick
        try:
            if isinstance(answer, Response):
                return await self._read(attempt, answer)
            if attempt.watch.kind is Kind.HEALTH and answer.fault in (Fault.TIMEOUT, Fault.NETWORK):
                silence = Response(target.url, 0, b"", "", Validators())
                return await self._read(attempt, silence, answer.message)
            return attempt.failed(answer, tick, self._rng)
        except DetectionError as error:
            outcome = Fault.LIMIT if isinstance(error, LimitExceeded) else Outcome.UNREADABLE
            return attempt.backed_off(outcome, str(error), tick, self._rng)
        except DatabaseError:
            raise
        except Exception as error:
            # A bug that one odd target finds must not stop the others.
            log.exception("probe hit a bug", extra={"target": target.name})
            message = f"internal error: {type(error).__name__}"
            return attempt.backed_off(Outcome.UNREADABLE, message, tick, self._rng)

    async def _read(
        self, attempt: Attempt, response: Response, error: str | None = None
    ) -> Verdict:
        watch, state = attempt.watch, attempt.before
        digest = None if response.status == 304 else await digest_of(response.body)
        # For these two kinds the same answer can still be news: a confirmation, a step in an index.
        if watch.kind not in (Kind.HEALTH, Kind.SITEMAP) and digest in (None, state.digest):
            return attempt.unchanged(response)
        document = Document(
            url=state.follow_url or watch.target.url,
            base_url=response.url,
            body=response.body,
            received=attempt.now,
            status=response.status,
            content_type=response.content_type,
            clock_offset=response.clock_offset,
            etag=response.validators.etag,
            last_modified=response.validators.last_modified,
            error=error,
        )
        reading, limits = watch.target.reading, self._config.limits
        finding = await self._examiner.examine(watch.id, reading, state, document, limits)
        return attempt.found(response, digest, finding)

"""Everything about when a host may be asked: its pace, and its rests after a refusal."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from random import Random

from monitor.fetching import backoff
from monitor.fetching.host_table import HostTable
from monitor.fetching.pace import Host, Pace
from monitor.fetching.slow_start import SlowStart
from monitor.fetching.throttle import Refusal
from monitor.fetching.values import Failure, Fault, Response, Rest
from monitor.settings import HostLimits

__all__ = ["Host", "Hosts"]

_LOOK_AGAIN = 0.005  # seconds, while a slow start holds a probe back
_WORTH_STORING = 0.2  # as a part of the learned gap

# Unlike the monotonic clock, this one goes on during a suspend.
_uptime = (
    partial(time.clock_gettime, time.CLOCK_BOOTTIME)
    if hasattr(time, "CLOCK_BOOTTIME")
    else time.monotonic
)


def _time_suspended() -> float:
    return _uptime() - time.monotonic()


class Hosts:
    """A tick asks `closed` and `book`. A probe calls `enter`, then `leave`, then `report`."""

    def __init__(
        self,
        limits: HostLimits,
        monotonic: Callable[[], float],
        rng: Random | None = None,
        time_suspended: Callable[[], float] = _time_suspended,
    ) -> None:
        self._table = HostTable(limits)
        self._monotonic = monotonic
        self._rng = rng or Random()
        self._time_suspended = time_suspended
        self._suspended = time_suspended()
        self.get = self._table.get
        self.configure = self._table.configure

    def resume_rest(
        self, name: str, seconds: float, gap: float = 0.0, holds_health: bool = False
    ) -> None:
        """Go on with a stored `Rest`, which may be over and have left only its gap."""
        host = self.get(name)
        if gap and not host.pace.throttle.has_answered:
            self._resume_gap(host, gap)
        if seconds > 0:
            hosts = [host, self.get(name, health=True)] if holds_health else [host]
            self._rest(host.pace, hosts, min(seconds, backoff.DAY))

    def closed(self, deadline: float) -> list[int]:
        """The numbers of the hosts on which nothing can start before `deadline`."""
        self._count_suspend()
        now = self._monotonic()
        hosts = [
            host
            for pace in self._table.used
            for host in pace.hosts
            if host.is_closed(now, deadline)
        ]
        self._table.used = {host.pace for host in hosts}
        return [host.number for host in hosts]

    def book(self, host: Host, deadline: float) -> bool:
        """Promise a probe a start before `deadline`, as far as that can be foreseen."""
        now = self._monotonic()
        if host.is_closed(now, deadline):
            self._table.used.add(host.pace)
            return False
        return host.pace.book(host, now, deadline)

    async def enter(self, host: Host, deadline: float) -> bool:
        """Wait for the host's turn; False if it did not come in time. After True, `leave`."""
        slow_start = self._slow_start_of(host)
        while slow_start.holds_back(now := self._monotonic()):
            if now >= deadline:
                return False
            await asyncio.sleep(_LOOK_AGAIN)
        if not host.pace.try_start(host, now):
            turn = host.pace.join_queue(host, deadline)
            host.pace.serve(self._monotonic)
            try:
                if not await turn:
                    return False
            except asyncio.CancelledError:
                if not turn.cancelled() and turn.result():
                    self.leave(host, 0.0)
                raise
        slow_start.started(self._monotonic())
        self._table.used.add(host.pace)
        return True

    def leave(self, host: Host, duration: float) -> None:
        pace = host.pace
        host.in_flight -= 1
        pace.in_flight -= 1
        pace.duration = duration if pace.duration is None else (pace.duration + duration) / 2
        pace.serve_soon(self._monotonic)

    def report(
        self,
        host: Host,
        answer: Response | Failure,
        *,
        target: str,
        duration: float,
        failures: int,
        has_answered: bool,
        base: float,
    ) -> Rest | None:
        """Learn from an answer, and return the rest that it begins, if any.

        `failures` and `has_answered` are the target's record so far, and `base` its first back-off.
        """
        now = self._monotonic()
        started = now - duration
        if answer.crawl_delay is not None:
            host.crawl_delay, host.crawl_delay_until = answer.crawl_delay, now + 2 * backoff.DAY
        elif host.crawl_delay and host.crawl_delay_until < now:
            host.crawl_delay = 0.0
        if answer.status not in (403, 429):
            self._slow_start_of(host).was_not_refused()
        if isinstance(answer, Response):
            return self._answered(host, answer, started) if answer.status < 400 else None
        explicit = answer.fault is Fault.THROTTLED
        if not explicit and answer.status != 403:
            return None
        wait = None
        if explicit:
            wait = backoff.after_throttling(answer.retry_after, host.strikes, base, self._rng)
            host.strikes += host.rest_until < started
        if answer.status == 503:  # it is in trouble, which is just what a health check is for
            return self._rest(host.pace, [host], wait or base, throttled=True, holds_health=False)
        refusal = Refusal(target, started, explicit, failures, has_answered)
        if self._is_limit(host, refusal) and host.pace.throttle.has_answered:
            wait = host.pace.throttle.rest(started, now, wait if answer.retry_after else None)
            host.pace.adjust()
        return self._rest(host.pace, host.pace.hosts, wait, throttled=True) if wait else None

    def _answered(self, host: Host, response: Response, started: float) -> Rest | None:
        pace, hosts, quota = host.pace, host.pace.hosts, response.quota
        if host.rest_until < started:
            host.strikes = 0
        pace.throttle.answered(started, pace.limit.gap)
        service = self._table.services.of(host.name)
        if service and service.throttle is not pace.throttle:
            service.throttle.answered(started, pace.limit.gap)
        elif service and not service.throttle.is_active:
            self._table.pace_together(service, False)
        pace.adjust(quota.remaining if quota else None)
        if quota and quota.remaining == 0 and quota.resets_in:
            wait = backoff.after_throttling(quota.resets_in, 0, 0.0, self._rng)
            return self._rest(pace, hosts, wait)
        if abs(pace.throttle.gap - pace.stored_gap) > _WORTH_STORING * pace.stored_gap:
            # A rest of no length stores the new gap. It must not replace one that is going on.
            return self._rest(pace, [each for each in hosts if each.rest_until < started], 0.0)
        return None

    def _slow_start_of(self, host: Host) -> SlowStart:
        return (self._table.services.of(host.name) or host.pace).slow_start

    def _resume_gap(self, host: Host, gap: float) -> None:
        """Subdomains that have the very same gap stored had learned it together."""
        service = self._table.services.of(host.name)
        if service and any(self.get(name).pace.stored_gap == gap for name in service.names):
            self._table.pace_together(service, True)
        pace, now = host.pace, self._monotonic()
        pace.throttle.resume(gap, now)
        pace.stored_gap, pace.last_start = gap, now  # the last request may have been just now
        pace.adjust()
        self._table.used.add(pace)

    def _is_limit(self, host: Host, refusal: Refusal) -> bool:
        """Subdomains that turn out to be refused together share one pace from then on."""
        if service := self._table.services.of(host.name):
            shared = service.throttle.is_limit(refusal._replace(caller=host.name))
            if shared:
                self._table.pace_together(service, True)
            if service.throttle is host.pace.throttle:
                return shared
        return host.pace.throttle.is_limit(refusal)

    def _rest(
        self,
        pace: Pace,
        hosts: list[Host],
        seconds: float,
        throttled: bool = False,
        holds_health: bool = True,
    ) -> Rest:
        self._count_suspend()
        until = self._monotonic() + seconds
        for host in hosts:
            host.rest_until = max(host.rest_until, until)
            self._table.used.add(host.pace)
        names = tuple(dict.fromkeys(host.name for host in hosts))
        pace.stored_gap = pace.throttle.gap
        return Rest(names, seconds, throttled, pace.stored_gap, holds_health)

    def _count_suspend(self) -> None:
        """The monotonic clock stood still while the machine slept, but the hosts did rest."""
        slept = self._time_suspended() - self._suspended
        if slept >= 1:
            self._suspended += slept
            for host in self._table:
                host.rest_until -= slept
                host.last_start -= slept
            for pace in self._table.paces.values():
                pace.last_start -= slept

"""Everything about when a host may be asked: its pace, and its rests after a refusal."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from random import Random

from monitor.fetching import backoff
from monitor.fetching.pace import Host, Pace
from monitor.fetching.services import Service, Services
from monitor.fetching.throttle import Refusal, Throttle
from monitor.fetching.values import Failure, Fault, Response, Rest
from monitor.settings import HostLimits

__all__ = ["Host", "Hosts"]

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
        self._limits = limits
        self._monotonic = monotonic
        self._rng = rng or Random()
        self._time_suspended = time_suspended
        self._suspended = time_suspended()
        self._hosts: dict[str, Host] = {}
        self._health: dict[str, Host] = {}
        self._paces: dict[str, Pace] = {}
        self._services = Services()
        self._used: set[Pace] = set()  # only these can be closed

    def get(self, name: str, health: bool = False) -> Host:
        table = self._health if health else self._hosts
        if (host := table.get(name)) is None:
            self._services.add(name)
            pace = self._pace_of(name)
            host = table[name] = Host(name, len(self._hosts) + len(self._health), health, pace)
            pace.hosts.append(host)
        return host

    def configure(self, limits: HostLimits) -> None:
        if limits != self._limits:
            self._limits = limits
            self._regroup([*self._hosts.values(), *self._health.values()])

    def resume_rest(
        self, name: str, seconds: float, gap: float = 0.0, holds_health: bool = False
    ) -> None:
        """Go on with a stored rest."""
        hosts = [self.get(name), *([self.get(name, health=True)] if holds_health else [])]
        self._rest(hosts, min(seconds, backoff.DAY))

    def closed(self, deadline: float) -> list[int]:
        """The numbers of the hosts on which nothing can start before `deadline`."""
        self._count_suspend()
        now = self._monotonic()
        hosts = [
            host for pace in self._used for host in pace.hosts if host.is_closed(now, deadline)
        ]
        self._used = {host.pace for host in hosts}
        return [host.number for host in hosts]

    def book(self, host: Host, deadline: float) -> bool:
        """Promise a probe a start before `deadline`, as far as that can be foreseen."""
        now = self._monotonic()
        if host.is_closed(now, deadline):
            self._used.add(host.pace)
            return False
        return host.pace.book(host, now, deadline)

    async def enter(self, host: Host, deadline: float) -> bool:
        """Wait for the host's turn; False if it did not come in time. After True, `leave`."""
        if not host.pace.try_start(host, self._monotonic()):
            turn = host.pace.join_queue(host, deadline)
            host.pace.serve(self._monotonic)
            try:
                if not await turn:
                    return False
            except asyncio.CancelledError:
                if not turn.cancelled() and turn.result():
                    self.leave(host, 0.0)
                raise
        self._used.add(host.pace)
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
            return self._rest([host], wait or base, throttled=True)
        refusal = Refusal(target, started, explicit, failures, has_answered)
        if self._is_limit(host, refusal) and host.pace.throttle.has_answered:
            wait = host.pace.throttle.rest(started, now, wait if answer.retry_after else None)
            host.pace.adjust()
        return self._rest(host.pace.hosts, wait, throttled=True) if wait else None

    def _answered(self, host: Host, response: Response, started: float) -> Rest | None:
        pace, quota = host.pace, response.quota
        if host.rest_until < started:
            host.strikes = 0
        pace.throttle.answered(started, pace.limit.gap)
        service = self._services.of(host.name)
        if service and service.throttle is not pace.throttle:
            service.throttle.answered(started, pace.limit.gap)
        elif service and not service.throttle.is_active:
            self._pace_together(service, False)
        pace.adjust(quota.remaining if quota else None)
        if quota and quota.remaining == 0 and quota.resets_in:
            wait = backoff.after_throttling(quota.resets_in, 0, 0.0, self._rng)
            return self._rest(pace.hosts, wait)
        return None

    def _is_limit(self, host: Host, refusal: Refusal) -> bool:
        """Subdomains that turn out to be refused together share one pace from then on."""
        if service := self._services.of(host.name):
            shared = service.throttle.is_limit(refusal._replace(caller=host.name))
            if shared:
                self._pace_together(service, True)
            if service.throttle is host.pace.throttle:
                return shared
        return host.pace.throttle.is_limit(refusal)

    def _rest(self, hosts: list[Host], seconds: float, throttled: bool = False) -> Rest:
        self._count_suspend()
        until = self._monotonic() + seconds
        for host in hosts:
            host.rest_until = max(host.rest_until, until)
            self._used.add(host.pace)
        return Rest(tuple(dict.fromkeys(host.name for host in hosts)), seconds, throttled)

    def _count_suspend(self) -> None:
        """The monotonic clock stood still while the machine slept, but the hosts did rest."""
        slept = self._time_suspended() - self._suspended
        if slept >= 1:
            self._suspended += slept
            for host in (*self._hosts.values(), *self._health.values()):
                host.rest_until -= slept
                host.last_start -= slept
            for pace in self._paces.values():
                pace.last_start -= slept

    def _pace_together(self, service: Service, together: bool) -> None:
        if service.together != together:
            service.together = together
            tables = (self._hosts, self._health)
            self._regroup([table[n] for n in service.names for table in tables if n in table])

    def _pace_of(self, name: str) -> Pace:
        key, limit = self._limits.paced_as(name), self._limits.of(name)
        service = self._services.of(name)
        throttle = None
        # A subdomain with an override of its own keeps that.
        may_join = service and not limit.shared and limit == self._limits.of(service.domain)
        if service and service.together and may_join:
            key, throttle = f"*.{service.domain}", service.throttle
        if (pace := self._paces.get(key)) is None:
            pace = self._paces[key] = Pace(limit, throttle or Throttle(), [])
        pace.limit = limit
        pace.adjust()
        return pace

    def _regroup(self, hosts: list[Host]) -> None:
        """Give each host the pace that it now belongs to, with the probes that are under way."""
        left = set()
        for host in hosts:
            old, new = host.pace, self._pace_of(host.name)
            if new is not old:
                host.pace = new
                left.add(old)
                old.in_flight -= host.in_flight
                new.in_flight += host.in_flight
                new.last_start = max(new.last_start, host.last_start)
                new.hosts.append(host)
                self._used.add(new)
        for pace in left:
            pace.hosts = [host for host in pace.hosts if host.pace is pace]

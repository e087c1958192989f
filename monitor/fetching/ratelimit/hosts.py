"""The known hosts: which limiter each is under, and when it is left alone for a cooldown."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from random import Random

from monitor import clock
from monitor.fetching.backoff import LONGEST_COOLDOWN, after_throttling, with_jitter
from monitor.fetching.ratelimit.learning import LimitLearner, Refusal
from monitor.fetching.ratelimit.limiter import Host, HostLimiter, SlowStart
from monitor.fetching.types import Cooldown, Failure, Fault, Response
from monitor.settings import HostLimits
from monitor.times import DAY

_CRAWL_DELAY_LIFETIME = 2 * DAY  # unless a probe sees it in robots.txt again
_SLOW_START_POLL = 0.005  # seconds between looks at whether a slow start lets a probe go
_GAP_CHANGE_TO_STORE = 0.2  # as a fraction of the stored gap


@dataclass(slots=True, eq=False)
class DomainGroup:
    """Two or more hosts under one registered domain, such as the blogs of one platform.

    They may be behind one rate limit. While their refusals show that, they share one limiter.
    """

    domain: str
    names: set[str]
    learner: LimitLearner = field(default_factory=LimitLearner)
    slow_start: SlowStart = field(default_factory=SlowStart)
    shares_limiter: bool = False


class Hosts:
    """A tick calls `closed` and `book`. A probe calls `enter`, then `leave`, then `report`."""

    def __init__(
        self,
        limits: HostLimits,
        monotonic: Callable[[], float],
        rng: Random | None = None,
        time_suspended: Callable[[], float] = lambda: clock.steady() - time.monotonic(),
    ) -> None:
        self._limits = limits
        self._monotonic = monotonic
        self._rng = rng or Random()
        self._time_suspended = time_suspended
        self._suspend_counted = time_suspended()
        self._hosts: dict[tuple[str, bool], Host] = {}  # by name, and whether for health checks
        self._limiters: dict[str, HostLimiter] = {}
        self._maybe_closed: set[HostLimiter] = set()  # spares a tick a look at every host
        self._first_in_domain: dict[str, str] = {}
        self._groups: dict[str, DomainGroup] = {}  # by the name of each member

    def get(self, name: str, health: bool = False) -> Host:
        if (host := self._hosts.get((name, health))) is None:
            self._join_group(name)
            limiter = self._limiter_for(name)
            host = self._hosts[name, health] = Host(name, len(self._hosts), limiter)
            limiter.hosts.append(host)
        return host

    def configure(self, limits: HostLimits) -> None:
        if limits != self._limits:
            self._limits = limits
            self._assign_limiters(list(self._hosts.values()))

    def resume_cooldown(
        self, name: str, seconds: float, gap: float = 0.0, holds_health: bool = False
    ) -> None:
        """Go on with a stored cooldown. One that is over may still hold a learned gap."""
        host = self.get(name)
        if gap and not host.limiter.learner.has_answered:
            # Subdomains that stored exactly the same gap had learned it together.
            group = self._groups.get(name)
            if group and any(self.get(each).limiter.stored_gap == gap for each in group.names):
                self._share_limiter(group, True)
            host.limiter.resume(gap)
            self._maybe_closed.add(host.limiter)
        if seconds > 0:
            hosts = [host, self.get(name, health=True)] if holds_health else [host]
            self._cool_down(host.limiter, hosts, min(seconds, LONGEST_COOLDOWN))

    def closed(self, deadline: float) -> list[int]:
        """The numbers of the hosts on which no probe can start before `deadline`."""
        self._count_suspend()
        now = self._monotonic()
        candidates = (host for limiter in self._maybe_closed for host in limiter.hosts)
        hosts = [host for host in candidates if host.is_closed(now, deadline)]
        self._maybe_closed = {host.limiter for host in hosts}
        return [host.number for host in hosts]

    def book(self, host: Host, deadline: float) -> bool:
        """Reserve a start for one probe, if it is likely to get one before `deadline`."""
        now = self._monotonic()
        if host.is_closed(now, deadline):
            self._maybe_closed.add(host.limiter)
            return False
        return host.limiter.book(host, now, deadline)

    async def enter(self, host: Host, deadline: float) -> bool:
        """Wait until a probe may start. False if that is too late; after True, call `leave`."""
        slow_start = self._slow_start_of(host)
        while slow_start.holds_back(now := self._monotonic()):
            if now >= deadline:
                return False
            await asyncio.sleep(_SLOW_START_POLL)
        if not await host.limiter.acquire(host, deadline):
            return False
        slow_start.started(self._monotonic())
        self._maybe_closed.add(host.limiter)
        return True

    def leave(self, host: Host, duration: float | None) -> None:
        """`duration` is None if it says nothing about how long the host's other probes take."""
        host.limiter.release(host, duration)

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
    ) -> Cooldown | None:
        """Learn from an answer, and return the cooldown that it starts, for the caller to store.

        `failures` and `has_answered` are the target's record so far, and `base` its first back-off.
        """
        now = self._monotonic()
        started = now - duration
        if answer.crawl_delay is not None:
            host.crawl_delay = answer.crawl_delay
            host.crawl_delay_until = now + _CRAWL_DELAY_LIFETIME
        elif host.crawl_delay_until < now:
            host.crawl_delay = 0.0
        if answer.status not in (403, 429):
            self._slow_start_of(host).was_not_refused()
        if isinstance(answer, Response):
            return self._answered(host, answer, started) if answer.status < 400 else None
        explicit = answer.fault is Fault.THROTTLED
        if not explicit and answer.status != 403:
            return None
        refusal = Refusal(target, started, explicit, failures, has_answered)
        return self._refused(host, answer, refusal, base)

    # Cooldowns

    def _answered(self, host: Host, response: Response, started: float) -> Cooldown | None:
        # Read these first: if the group splits up below, all its hosts must store their new gap.
        limiter, hosts, quota = host.limiter, host.limiter.hosts, response.quota
        if host.cooldown_until < started:
            host.cooldowns_in_a_row = 0
        limiter.learner.answered(started, limiter.limit.gap)
        group = self._groups.get(host.name)
        if group and group.learner is not limiter.learner:
            group.learner.answered(started, limiter.limit.gap)
        elif group and not (group.learner.gap or group.learner.in_episode):
            self._share_limiter(group, False)
        limiter.update(quota.remaining if quota else None)
        if quota and quota.remaining == 0 and quota.resets_in:
            return self._cool_down(limiter, hosts, with_jitter(quota.resets_in, self._rng))
        gap_change = abs(limiter.learner.gap - limiter.stored_gap)
        if gap_change > _GAP_CHANGE_TO_STORE * limiter.stored_gap:
            # A cooldown of no length stores the new gap. It must not replace one that is running.
            idle = [each for each in hosts if each.cooldown_until < started]
            return self._cool_down(limiter, idle, 0.0)
        return None

    def _refused(
        self, host: Host, failure: Failure, refusal: Refusal, base: float
    ) -> Cooldown | None:
        seconds, retry_after = None, failure.retry_after
        if refusal.explicit:
            seconds = after_throttling(retry_after, host.cooldowns_in_a_row, base, self._rng)
            if host.cooldown_until < refusal.started:
                host.cooldowns_in_a_row += 1
            if failure.status == 503:  # the server is in trouble, which health checks must see
                cooldown = self._cool_down(host.limiter, [host], seconds, throttled=True)
                return replace(cooldown, holds_health=False)
        is_rate_limit = self._learn_from(refusal, host)
        limiter = host.limiter  # learning may have moved the host to its group's limiter
        if is_rate_limit and limiter.learner.has_answered:
            asked = seconds if retry_after else None
            seconds = limiter.learner.start_cooldown(refusal.started, self._monotonic(), asked)
            limiter.update()
        return self._cool_down(limiter, limiter.hosts, seconds, throttled=True) if seconds else None

    def _cool_down(
        self, limiter: HostLimiter, hosts: list[Host], seconds: float, throttled: bool = False
    ) -> Cooldown:
        self._count_suspend()
        until = self._monotonic() + seconds
        for host in hosts:
            host.cooldown_until = max(host.cooldown_until, until)
            self._maybe_closed.add(host.limiter)
        names = tuple(dict.fromkeys(host.name for host in hosts))
        limiter.stored_gap = limiter.learner.gap
        return Cooldown(names, seconds, throttled, limiter.stored_gap, holds_health=True)

    def _count_suspend(self) -> None:
        """Count the time that the machine slept as waited: the monotonic clock leaves it out."""
        slept = self._time_suspended() - self._suspend_counted
        if slept >= 1:
            self._suspend_counted += slept
            for host in self._hosts.values():
                host.cooldown_until -= slept
                host.last_start -= slept
            for limiter in self._limiters.values():
                limiter.last_start -= slept

    # Which hosts share a limiter

    def _join_group(self, name: str) -> None:
        """Put a host in the group of its domain, which is made when the second host arrives."""
        domain = _registered_domain(name)
        if domain and (first := self._first_in_domain.setdefault(domain, name)) != name:
            group = self._groups.get(first) or DomainGroup(domain, {first})
            group.names.add(name)
            self._groups[first] = self._groups[name] = group

    def _slow_start_of(self, host: Host) -> SlowStart:
        return (self._groups.get(host.name) or host.limiter).slow_start

    def _learn_from(self, refusal: Refusal, host: Host) -> bool:
        """Whether the refusal comes from a rate limit, on the host or on its whole group."""
        if group := self._groups.get(host.name):
            on_group = group.learner.refused(refusal._replace(caller=host.name))
            if on_group:
                self._share_limiter(group, True)
            if group.learner is host.limiter.learner:
                return on_group
        return host.limiter.learner.refused(refusal)

    def _share_limiter(self, group: DomainGroup, shares: bool) -> None:
        if group.shares_limiter != shares:
            group.shares_limiter = shares
            keys = ((name, health) for name in group.names for health in (False, True))
            self._assign_limiters([self._hosts[key] for key in keys if key in self._hosts])

    def _assign_limiters(self, hosts: list[Host]) -> None:
        """Move each host, with its probes in flight, to the limiter that it now belongs under."""
        left = set()
        for host in hosts:
            old, new = host.limiter, self._limiter_for(host.name)
            if new is not old:
                host.limiter = new
                left.add(old)
                old.in_flight -= host.in_flight
                new.in_flight += host.in_flight
                new.last_start = max(new.last_start, host.last_start)
                new.hosts.append(host)
                self._maybe_closed.add(new)
        for limiter in left:
            limiter.hosts = [host for host in limiter.hosts if host.limiter is limiter]

    def _limiter_for(self, name: str) -> HostLimiter:
        key, limit, learner = self._limits.paced_as(name), self._limits.of(name), None
        group = self._groups.get(name)
        # A subdomain with an override of its own stays out of its group's limiter.
        may_share = group and not limit.shared and limit == self._limits.of(group.domain)
        if group and group.shares_limiter and may_share:
            key, learner = f"*.{group.domain}", group.learner
        if (limiter := self._limiters.get(key)) is None:
            limiter = HostLimiter(limit, learner or LimitLearner(), self._monotonic)
            self._limiters[key] = limiter
        limiter.limit = limit
        limiter.update()
        return limiter


def _registered_domain(host: str) -> str | None:
    labels = host.partition(":")[0].rstrip(".").split(".")
    if len(labels) < 2 or labels[-1].isdigit():
        return None
    # Only a country's domain has public suffixes of two labels, such as `co.uk`.
    if len(labels) > 2 and len(labels[-1]) == 2:
        return _public_suffix_lookup()(".".join(labels))
    return ".".join(labels[-2:])


@cache
def _public_suffix_lookup() -> Callable[[str], str | None]:
    from publicsuffixlist import PublicSuffixList

    # The list's private section would split up platforms such as blogspot.com, which we group.
    lookup: Callable[[str], str | None] = PublicSuffixList(only_icann=True).privatesuffix
    return lookup

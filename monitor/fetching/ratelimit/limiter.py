"""Let probes start no faster than their hosts' concurrency and gap allow.

A tick books a probe only if it can start before the tick ends. So one host can take several probes
in a long tick, while a busy host leaves its slots to others. All instants are monotonic.
"""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from monitor.fetching.ratelimit.learning import LimitLearner
from monitor.settings import HostLimit

_SLOW_START_BURST = 4
_SLOW_START_GAP = 0.1  # seconds
_SHORTEST_TIMER = 0.001  # seconds; the event loop has no finer one


@dataclass(slots=True, eq=False)
class Host:
    """Health checks have their own `Host`, so a crawl delay or a 503 does not hold them up."""

    name: str
    number: int  # how the scheduler knows it
    limiter: "HostLimiter"
    in_flight: int = 0
    last_start: float = -math.inf
    crawl_delay: float = 0.0  # from robots.txt
    crawl_delay_until: float = 0.0
    cooldown_until: float = 0.0
    cooldowns_in_a_row: int = 0

    def next_start(self) -> float:
        """The earliest start that the gap and the crawl delay allow."""
        return max(self.limiter.last_start + self.limiter.gap, self.last_start + self.crawl_delay)

    def is_closed(self, now: float, deadline: float) -> bool:
        """Whether no probe can start before `deadline`."""
        full = self.limiter.in_flight >= self.limiter.concurrency
        return full or self.cooldown_until > now or self.next_start() > max(now, deadline)


@dataclass(slots=True)
class SlowStart:
    """Holds back the first requests to a host, or to the hosts of one domain.

    A rate limit can be learned only from refusals, and a large first burst would be refused all at
    once. So, as in TCP, a few requests go first, and each answer lets two more go. While no answer
    comes, one more goes after each short gap, so that requests that hang do not block the others.
    """

    _allowed: int = _SLOW_START_BURST  # requests that may start without waiting
    _last_start: float = -math.inf

    def holds_back(self, now: float) -> bool:
        return not self._allowed and now < self._last_start + _SLOW_START_GAP

    def started(self, now: float) -> None:
        self._allowed, self._last_start = max(0, self._allowed - 1), now

    def was_not_refused(self) -> None:
        self._allowed += 2


@dataclass(slots=True, eq=False)
class HostLimiter:
    """Enforces a concurrency and a gap on one host, or on several that count as one."""

    limit: HostLimit  # as configured
    learner: LimitLearner
    _monotonic: Callable[[], float]
    hosts: list[Host] = field(default_factory=list)
    slow_start: SlowStart = field(default_factory=SlowStart)
    gap: float = 0.0  # in force; set by `update`
    concurrency: int = 1  # in force; set by `update`
    stored_gap: float = 0.0  # the learned gap that a restart would go on with
    in_flight: int = 0
    last_start: float = -math.inf
    _typical_duration: float | None = None  # of a probe
    _booked: int = 0  # probes, in the tick that ends at `_booked_until`
    _booked_until: float = 0.0
    _waiting: list[tuple[Host, asyncio.Future[bool], float]] = field(default_factory=list)
    _timer: asyncio.TimerHandle | None = None

    def update(self, requests_left: int | None = None) -> None:
        """Combine the configured limit with the learned gap and the server's remaining quota."""
        self.gap = max(self.limit.gap, self.learner.gap)
        # After a cooldown one probe goes alone, to see whether the host answers again.
        most = 1 if self.learner.in_episode else requests_left
        self.concurrency = self.limit.concurrency
        if most is not None:
            self.concurrency = max(1, min(self.concurrency, most))

    def resume(self, gap: float) -> None:
        """Go on with a gap that was learned before a restart."""
        now = self._monotonic()
        self.learner.resume(gap, now)
        self.stored_gap = gap
        self.last_start = now  # the last request before the restart may have been just now
        self.update()

    def book(self, host: Host, now: float, deadline: float) -> bool:
        """Count one more probe for the tick that ends at `deadline`, if it is likely to fit."""
        if self._booked_until != deadline:
            self._booked, self._booked_until = 0, deadline
        rounds_ahead = (self.in_flight + self._booked) // self.concurrency
        if rounds_ahead and self._typical_duration is None:
            return False
        duration = self._typical_duration or 0.0
        gaps = max(0.0, host.next_start() - now) + self._booked * max(self.gap, host.crawl_delay)
        wait = max(gaps, rounds_ahead * duration)
        # A probe that waits and then runs into the next tick would cost a slot there as well.
        if self._booked and wait and now + wait + duration >= deadline:
            return False
        self._booked += 1
        return True

    async def acquire(self, host: Host, deadline: float) -> bool:
        """Wait in line to start a probe. False if its turn does not come before `deadline`."""
        if not self._waiting and self._try_start(host, self._monotonic()):
            return True
        turn: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._waiting.append((host, turn, deadline))
        self._serve_waiting()
        try:
            return await turn
        except asyncio.CancelledError:
            if not turn.cancelled() and turn.result():
                host.limiter.release(host, 0.0)  # the host may have moved to another limiter
            raise

    def release(self, host: Host, duration: float | None) -> None:
        host.in_flight -= 1
        self.in_flight -= 1
        if duration is not None:
            typical = self._typical_duration
            self._typical_duration = duration if typical is None else (typical + duration) / 2
        if self._waiting:
            # Not at once: this probe's answer has yet to be reported, and may start a cooldown.
            asyncio.get_running_loop().call_soon(self._serve_waiting)

    def _serve_waiting(self) -> None:
        """Start the waiting probes whose turn has come, and turn away those that cannot make it."""
        if self._timer:
            self._timer.cancel()
            self._timer = None
        while self._waiting:
            host, turn, deadline = self._waiting[0]
            now = self._monotonic()
            if turn.done():
                pass  # it was cancelled
            elif now >= deadline or host.cooldown_until > now or host.limiter is not self:
                turn.set_result(False)
            elif self._try_start(host, now):
                turn.set_result(True)
            elif (start := host.next_start()) > deadline:
                turn.set_result(False)
            else:
                delay = max((start if start > now else deadline) - now, _SHORTEST_TIMER)
                self._timer = asyncio.get_running_loop().call_later(delay, self._serve_waiting)
                return
            self._waiting.pop(0)

    def _try_start(self, host: Host, now: float) -> bool:
        if host.is_closed(now, now):
            return False
        self.in_flight += 1
        host.in_flight += 1
        self.last_start = host.last_start = now
        return True

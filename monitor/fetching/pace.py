"""Let probes start no faster than their hosts' concurrency and gap allow.

A tick books a place only when the probe can start before the tick ends. So one host can take
several probes in a long tick, while a busy one leaves its slots to others.
"""

import asyncio
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from monitor.fetching.slow_start import SlowStart
from monitor.fetching.throttle import Throttle
from monitor.settings import HostLimit


@dataclass(slots=True, eq=False)
class Host:
    """A host's health checks are a `Host` of their own, since less holds them back."""

    name: str
    number: int
    health: bool
    pace: "Pace"
    in_flight: int = 0
    last_start: float = -math.inf
    crawl_delay: float = 0.0
    crawl_delay_until: float = 0.0  # when it lapses, unless a probe sees it again
    rest_until: float = 0.0
    strikes: int = 0  # rests in a row

    def next_start(self) -> float:
        pace = self.pace
        return max(pace.last_start + pace.gap, self.last_start + self.crawl_delay)

    def is_closed(self, now: float, deadline: float) -> bool:
        """Whether no probe can start before `deadline`."""
        pace = self.pace
        full = pace.in_flight >= pace.concurrency
        return full or self.rest_until > now or self.next_start() > max(now, deadline)


@dataclass(slots=True, eq=False)
class Pace:
    """The limits on one host, or on several that count as one. Instants are monotonic."""

    limit: HostLimit
    throttle: Throttle
    hosts: list[Host]
    slow_start: SlowStart = field(default_factory=SlowStart)
    gap: float = 0.0  # those in force, which `adjust` sets
    concurrency: int = 1
    in_flight: int = 0
    last_start: float = -math.inf
    duration: float | None = None  # of a typical probe
    stored_gap: float = 0.0  # the learned gap that a restart would go on with
    _booked: int = 0
    _booked_for: float = 0.0  # the end of the tick that `_booked` is about
    _queue: deque[tuple[Host, asyncio.Future[bool], float]] | None = None
    _timer: asyncio.TimerHandle | None = None

    def adjust(self, requests_left: int | None = None) -> None:
        """Take in the configured limit, what was learned, and what the server says is left."""
        self.gap = max(self.limit.gap, self.throttle.gap)
        # After a rest one probe goes ahead, to see whether the host answers again.
        most = 1 if self.throttle.is_resting else requests_left
        self.concurrency = self.limit.concurrency
        if most is not None:
            self.concurrency = max(1, min(self.concurrency, most))

    def book(self, host: Host, now: float, deadline: float) -> bool:
        if self._booked_for != deadline:
            self._booked, self._booked_for = 0, deadline
        rounds = (self.in_flight + self._booked) // self.concurrency  # of probes to wait for
        if rounds and self.duration is None:
            return False
        duration = self.duration or 0.0
        paced = max(0.0, host.next_start() - now) + self._booked * max(self.gap, host.crawl_delay)
        wait = max(paced, rounds * duration)
        # A late probe that ran into the next tick would cost a slot there as well.
        if self._booked and wait and now + wait + duration >= deadline:
            return False
        self._booked += 1
        return True

    def try_start(self, host: Host, now: float) -> bool:
        """Start a probe, unless it has to wait or others are waiting before it."""
        return not self._queue and self._start(host, now)

    def join_queue(self, host: Host, deadline: float) -> asyncio.Future[bool]:
        turn: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._queue = self._queue or deque()
        self._queue.append((host, turn, deadline))
        return turn

    def serve(self, monotonic: Callable[[], float]) -> None:
        """Start the waiting probes whose turn has come, and send away those that are too late."""
        if self._timer:
            self._timer.cancel()
            self._timer = None
        while self._queue:
            host, turn, deadline = self._queue[0]
            now = monotonic()
            if turn.done():
                pass
            elif now >= deadline or host.rest_until > now or host.pace is not self:
                turn.set_result(False)
            elif self._start(host, now):
                turn.set_result(True)
            elif (start := host.next_start()) > deadline:
                turn.set_result(False)
            else:
                delay = max((start if start > now else deadline) - now, 0.001)  # no timer is finer
                self._timer = asyncio.get_running_loop().call_later(delay, self.serve, monotonic)
                return
            self._queue.popleft()
        self._queue = None

    def serve_soon(self, monotonic: Callable[[], float]) -> None:
        """Not at once: the answer that has freed a place may be about to close the host."""
        if self._queue:
            asyncio.get_running_loop().call_soon(self.serve, monotonic)

    def _start(self, host: Host, now: float) -> bool:
        if host.is_closed(now, now):
            return False
        self.in_flight += 1
        host.in_flight += 1
        self.last_start = host.last_start = now
        return True

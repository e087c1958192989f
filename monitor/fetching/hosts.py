"""Per-host pacing: concurrency, the gap between starts, and cooling off.

A tick books a place on a host only when the probe can start before the tick ends. So one host can
take several probes in a long tick, while a busy one leaves its slots to others.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from monitor.fetching import backoff
from monitor.fetching.values import Failure, Fault, Response, Rest
from monitor.settings import HostLimit, HostLimits


@dataclass(slots=True, eq=False)
class Host:
    """Its instants are on the monotonic clock."""

    name: str
    number: int
    limit: HostLimit
    in_flight: int = 0
    next_start: float = 0.0
    cool_until: float = 0.0
    strikes: int = 0  # refusals in a row
    duration: float | None = None  # of a typical probe
    booked: int = 0
    booked_for: float = 0.0  # the end of the tick that `booked` is about
    queue: deque[tuple[asyncio.Future[bool], float]] | None = None
    timer: asyncio.TimerHandle | None = None


class Hosts:
    def __init__(
        self, limits: HostLimits, monotonic: Callable[[], float], rng: Random | None = None
    ) -> None:
        self._rng = rng or Random()
        self._limits = limits
        self._monotonic = monotonic
        self._hosts: dict[str, Host] = {}
        self._used: set[Host] = set()  # only these can be closed

    def get(self, name: str, health: bool = False) -> Host:
        if (host := self._hosts.get(name)) is None:
            host = self._hosts[name] = Host(name, len(self._hosts), self._limits.of(name))
        return host

    def configure(self, limits: HostLimits) -> None:
        if limits != self._limits:
            self._limits = limits
            for host in self._hosts.values():
                host.limit = limits.of(host.name)
                host.next_start = min(host.next_start, self._monotonic() + host.limit.gap)

    def cool(self, host: Host, seconds: float) -> None:
        host.cool_until = max(host.cool_until, self._monotonic() + seconds)
        self._used.add(host)

    def resume_rest(self, name: str, seconds: float) -> None:
        self.cool(self.get(name), min(seconds, backoff.DAY))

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
        started_after_rest = host.cool_until < self._monotonic() - duration
        if isinstance(answer, Failure) and answer.fault is Fault.THROTTLED:
            wait = backoff.after_throttling(answer.retry_after, host.strikes, base, self._rng)
            host.strikes += started_after_rest
            self.cool(host, wait)
            return Rest((host.name,), wait, throttled=True)
        if isinstance(answer, Response) and started_after_rest:
            host.strikes = 0
        return None

    def closed(self, deadline: float) -> list[int]:
        """The numbers of the hosts on which nothing can start before `deadline`."""
        now = self._monotonic()
        self._used = {host for host in self._used if _is_closed(host, now, deadline)}
        return [host.number for host in self._used]

    def book(self, host: Host, deadline: float) -> bool:
        """Promise a probe a start before `deadline`, as far as that can be foreseen."""
        now = self._monotonic()
        if _is_closed(host, now, deadline):
            self._used.add(host)
            return False
        if host.booked_for != deadline:
            host.booked, host.booked_for = 0, deadline
        limit = host.limit
        rounds = (host.in_flight + host.booked) // limit.concurrency  # of probes to wait for
        if rounds and host.duration is None:
            return False
        duration = host.duration or 0.0
        paced = max(0.0, host.next_start - now) + host.booked * limit.gap
        wait = max(paced, rounds * duration)
        # A late probe that ran into the next tick would cost a slot there as well.
        if host.booked and wait and now + wait + duration >= deadline:
            return False
        host.booked += 1
        return True

    async def enter(self, host: Host, deadline: float) -> bool:
        """Wait for the host's turn; False if it did not come in time. After True, `leave`."""
        if not host.queue and self._try_start(host):
            return True
        turn: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        host.queue = host.queue or deque()
        host.queue.append((turn, deadline))
        self._serve(host)
        try:
            return await turn
        except asyncio.CancelledError:
            if not turn.cancelled() and turn.result():
                self.leave(host, 0.0)
            raise

    def leave(self, host: Host, duration: float) -> None:
        host.in_flight -= 1
        host.duration = duration if host.duration is None else (host.duration + duration) / 2
        if host.queue:
            self._serve(host)

    def _try_start(self, host: Host) -> bool:
        now = self._monotonic()
        if _is_closed(host, now, now):
            return False
        host.in_flight += 1
        host.next_start = now + host.limit.gap
        self._used.add(host)
        return True

    def _serve(self, host: Host) -> None:
        if host.timer:
            host.timer.cancel()
            host.timer = None
        while host.queue:
            turn, deadline = host.queue[0]
            now = self._monotonic()
            if turn.done():
                pass
            elif now >= deadline or host.cool_until > now:
                turn.set_result(False)
            elif self._try_start(host):
                turn.set_result(True)
            else:
                wake = min(host.next_start, deadline) if host.next_start > now else deadline
                delay = max(wake - now, 0.001)  # timers are no finer
                host.timer = asyncio.get_running_loop().call_later(delay, self._serve, host)
                return
            host.queue.popleft()
        host.queue = None


def _is_closed(host: Host, now: float, deadline: float) -> bool:
    full = host.in_flight >= host.limit.concurrency
    return full or host.cool_until > now or host.next_start > max(now, deadline)

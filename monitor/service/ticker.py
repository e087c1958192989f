"""The tick loop: it keeps the budget, and waits for nothing but the clock."""

import asyncio
import math
from collections import deque
from time import monotonic

from monitor.clock import Clock
from monitor.metrics import Metrics
from monitor.probe.committer import Committer
from monitor.probe.prober import Prober
from monitor.probe.targets import ActiveTargets
from monitor.service.membership import Membership
from monitor.service.systemd import Systemd

_STALLED = 15.0


class Ticker:
    def __init__(
        self,
        targets: ActiveTargets,
        prober: Prober,
        committer: Committer,
        membership: Membership,
        metrics: Metrics,
        clock: Clock,
        systemd: Systemd,
    ) -> None:
        self._targets = targets
        self._prober = prober
        self._committer = committer
        self._membership = membership
        self._metrics = metrics
        self._clock = clock
        self._systemd = systemd
        self._turned = monotonic()
        self._last = -math.inf  # when the last tick was due
        self._credit = 0.0  # the fraction of a probe carried over, when replicas share a budget
        self._recent: deque[tuple[int, int]] = deque(maxlen=60)  # probes allowed and started
        self._open = (0, 0)  # this tick's allowance, and the probes started before it
        self.enabled = False

    def stalled(self) -> str | None:
        silence = monotonic() - self._turned
        return f"the tick loop has not turned for {silence:.0f}s" if silence > _STALLED else None

    def extra_probes_wanted(self) -> int:
        """For the requests that wait, and to pay back what one has borrowed."""
        return self._targets.waiting_requests() + (self._credit < 0)

    def until_next(self) -> float:
        return self._last + self._targets.config.tick - monotonic()

    def budget_in_use(self) -> float:
        allowed = sum(allowed for allowed, _ in self._recent)
        return min(1.0, sum(started for _, started in self._recent) / allowed) if allowed else 0.0

    async def run(self) -> None:
        while True:
            self._turned = now = monotonic()
            self._systemd.ping_watchdog(now)
            tick, last = self._targets.config.tick, self._last
            if not self.enabled:
                await asyncio.sleep(0.01)
            elif now < last + tick:
                # In slices, so that a long tick does not look like a stall.
                await asyncio.sleep(max(0.001, min(last + tick - now, self._systemd.interval)))
            else:
                lag = now - last - tick if math.isfinite(last) else 0.0
                self._last = last = now - lag % tick  # missed ticks are not made up
                self._metrics.tick_lag.observe(lag)
                self._tick(self._clock.now() - (monotonic() - last), last + tick)
                await asyncio.sleep(0)

    def _tick(self, now: float, deadline: float) -> None:
        part = self._targets.config.budget * self._membership.share
        allowed = self._allowance(part)
        self._close_last_tick(allowed)
        slots = max(0, min(allowed, math.ceil(part) - len(self._prober.in_flight)))
        # While results cannot be stored, do not probe: the items will still be there later.
        if not self._committer.has_room or self._membership.trouble:
            return
        targets = self._targets
        by_id, hosts = targets.by_id, targets.hosts

        def admit(key: int) -> bool:
            return hosts.book(by_id[key].host, deadline)

        targets.scheduler.set_share(self._membership.share)
        with self._metrics.choice_duration.time():
            chosen = targets.scheduler.choose(now, slots, hosts.closed(deadline), admit)
        for key in chosen:
            self._prober.launch(by_id[key], deadline)

    def _allowance(self, part: float) -> int:
        """The whole probes that this tick has earned. A request may borrow one from later ticks."""
        self._credit += part
        allowed = max(0, math.floor(self._credit))
        if 0 < self._credit < 1 and self._targets.waiting_requests():
            allowed = 1
        self._credit -= allowed
        return allowed

    def _close_last_tick(self, allowance: int) -> None:
        allowed, before = self._open
        started = self._prober.started - before
        self._open = (allowance, self._prober.started)
        self._recent.append((allowed, started))
        self._metrics.ticks.inc()
        self._metrics.budget_unused.inc(max(0, allowed - started))

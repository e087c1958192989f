"""The tick loop: at each tick it starts the probes that the budget allows, and waits for none."""

import asyncio
import math
from collections import Counter, deque
from time import monotonic

from monitor.service.parts import Parts

_STALLED_AFTER = 15.0  # seconds without a turn of the loop


class Ticker:
    def __init__(self, parts: Parts) -> None:
        self._parts, self._targets = parts, parts.targets
        self._last_turn = monotonic()
        self._last_tick = -math.inf  # when it was due
        # The fraction of a probe carried to the next tick, when replicas share a budget.
        # It is negative after a probe has been borrowed from later ticks.
        self._credit = 0.0
        self._allowed = 0  # the probes that the current tick may start
        self._started_before = 0  # the prober's total when that tick began
        self._recent: deque[tuple[int, int]] = deque(maxlen=60)  # probes allowed and started

    def stalled(self) -> str | None:
        idle = monotonic() - self._last_turn
        return f"the tick loop has not turned for {idle:.0f}s" if idle > _STALLED_AFTER else None

    def extra_probes_wanted(self) -> int:
        """One for each waiting refresh, and one to pay back a probe that was borrowed."""
        return self._targets.waiting_refreshes() + (self._credit < 0)

    def until_next_tick(self) -> float:
        return self._last_tick + self._targets.config.tick - monotonic()

    def budget_in_use(self) -> float:
        """The share of the allowed probes that recent ticks started, from 0 to 1."""
        allowed = sum(allowed for allowed, _ in self._recent)
        return min(1.0, sum(started for _, started in self._recent) / allowed) if allowed else 0.0

    async def run(self) -> None:
        parts = self._parts
        while True:
            self._last_turn = now = monotonic()
            parts.systemd.keep_alive(now)
            tick, last = self._targets.config.tick, self._last_tick
            if not parts.loaded:
                await asyncio.sleep(0.01)
            elif now < last + tick:
                # Sleep in slices, so that a long tick does not look like a stall.
                await asyncio.sleep(max(0.001, min(last + tick - now, parts.systemd.interval)))
            else:
                lag = now - last - tick if math.isfinite(last) else 0.0
                self._last_tick = last = now - lag % tick  # missed ticks are not made up
                parts.metrics.tick_lag.observe(lag)
                self._tick(parts.clock.now() - (monotonic() - last), last + tick)
                await asyncio.sleep(0)

    def _tick(self, now: float, deadline: float) -> None:
        """`now` is when the tick was due, by the wall clock. `deadline` is its monotonic end."""
        parts, targets = self._parts, self._targets
        budget = targets.config.budget * parts.membership.share
        allowed = self._allowance(budget, now)
        self._count_tick(allowed)
        slots = max(0, min(allowed, math.ceil(budget) - parts.prober.slots_held()))
        # While results cannot be stored, do not probe: the items will still be there later.
        if not parts.committer.has_room or parts.membership.trouble:
            return
        by_id, hosts = targets.by_id, targets.hosts
        slow = Counter(each.host.limiter for each in parts.prober.in_flight if each.slow)

        def admit(key: int) -> bool:
            active = by_id[key]
            if active.slow and not active.refresh:  # leave half of its host to the other targets
                slow[limiter := active.host.limiter] += 1
                if slow[limiter] > max(1, limiter.concurrency // 2):
                    return False
            return hosts.book(active.host, deadline)

        targets.scheduler.set_share(parts.membership.share)
        with parts.metrics.choice_duration.time():
            chosen = targets.scheduler.choose(now, slots, hosts.closed(deadline), admit)
        for key in chosen:
            parts.prober.launch(by_id[key], deadline)

    def _allowance(self, budget: float, now: float) -> int:
        """How many probes this tick may start. A refresh or a promise may borrow one."""
        self._credit += budget
        allowed, targets = max(0, math.floor(self._credit)), self._targets
        may_borrow = 0 < self._credit < 1
        if may_borrow and (targets.waiting_refreshes() or targets.scheduler.promise_due(now)):
            allowed = 1
        self._credit -= allowed
        return allowed

    def _count_tick(self, allowed: int) -> None:
        """Record what the tick that has ended used, and begin one that allows `allowed` probes."""
        parts = self._parts
        started = parts.prober.started - self._started_before
        self._recent.append((self._allowed, started))
        parts.metrics.ticks.inc()
        parts.metrics.budget_unused.inc(max(0, self._allowed - started))
        self._allowed, self._started_before = allowed, parts.prober.started

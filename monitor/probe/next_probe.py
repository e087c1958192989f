"""When a target is next due: every rule that holds a probe back or brings it forward.

Each rule gives a `NextProbe`. Within what that allows, the scheduler chooses by the target's rate
and intervals. No rule disables a target: every wait has a cap. There is no I/O here, and the time
and the RNG are arguments.

    after                           the next probe is
    a success                       not before the answer goes stale, by its cache hints
    a link to follow, or a change   urgent
      that needs confirming
    a failure                       not before its back-off ends
    a failure that took long        also in turn with the other such targets (`is_slow`)
    a 410                           about a day later
    a refusal for asking too often  not before the host's cooldown ends
    the end of a shared outage      as soon as `min_interval` allows (`Outages`)
    a ping                          now, unless the pings come too fast (`PingLimiter`)
    a ping that led to no item      made again a few times (`FollowUps`)
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from random import Random

from monitor.detection import Finding
from monitor.fetching import backoff
from monitor.fetching.types import Cooldown, Fault, Response
from monitor.probe.types import ActiveTarget, NextProbe
from monitor.storage.rows import Hold, TargetState, read_probes
from monitor.target import TRAITS, Target
from monitor.times import DAY, HOUR, MINUTE

_LONGEST_CACHE_HINT = HOUR  # servers claim long lifetimes carelessly

_OUTAGE_FAILURES = 2  # failures in a row that count as an outage
_MOST_EARLY_RETRIES = 3  # between two successes, so that flaky targets cannot undo a back-off
_FEWEST_FAILING, _SHARE_FAILING = 5, 0.8  # with both reached, nearly all targets are failing
_TRIAL_GAP = 20.0  # seconds between trial probes while they are

_FOLLOW_UP_WAITS = (5.0, 20.0, 90.0, 400.0)  # seconds before each further probe


def after_success(
    target: Target, state: TargetState, response: Response, ttl: float, now: float
) -> NextProbe:
    """Wait while the response's cache headers, or the feed's `ttl`, say that it is fresh."""
    if state.count:  # a ttl is only a claim, so cap it at the feed's mean time between items
        ttl = min(ttl, state.watched / state.count)
    hint = max(response.fresh_for, ttl)
    if not hint or not target.access.cache_hints:
        return NextProbe()
    return NextProbe(now + min(hint, _LONGEST_CACHE_HINT, target.max_interval), reason=Hold.FRESH)


def after_finding(
    active: ActiveTarget, state: TargetState, response: Response, finding: Finding, now: float
) -> NextProbe:
    """As `after_success`, unless detection needs to see another answer."""
    if needs_next_body(finding):
        if finding.follow and finding.follow.urgent:
            return NextProbe(urgent=True)
        # Limit urgent rechecks, or a page that always differs would be probed at every tick.
        may_settle = active.rechecks <= active.target.reading.confirmations
        return NextProbe(urgent=finding.recheck and may_settle and not finding.alternating)
    if finding.discovery_only:  # nothing was observed, so the wait stays as it was
        return NextProbe(state.not_before, reason=Hold(state.hold) if state.hold else None)
    return after_success(active.target, state, response, finding.fresh_for, now)


def needs_next_body(finding: Finding) -> bool:
    """Whether the next answer must be fetched and examined, whatever caches say about this one."""
    return finding.recheck or finding.follow is not None or TRAITS[finding.kind].any_answer


def first_backoff(target: Target, tick: float, duration: float) -> float:
    """The wait after one failure. A target that hangs holds a slot for long, so it waits longer."""
    return max(target.min_interval, tick, 4 * duration)


def is_slow(state: TargetState, tick: float) -> bool:
    """Whether its last probe was in vain, and took longer than a tick or broke a limit."""
    if not (state.recent and (state.failures or state.down or state.response_time is None)):
        return False
    last = read_probes(state.recent)[0]
    # An edit clears `response_time` too, so see whether the probe really had no answer.
    in_vain = bool(state.failures or state.down or not last.status)
    return in_vain and (last.outcome == Fault.LIMIT or last.duration > tick)


def after_failure(state: TargetState, first_wait: float, now: float, rng: Random) -> NextProbe:
    """Back off from `first_wait`. `state` is the one before this failure."""
    failing_for = now - (state.failing_since or now)
    wait = backoff.after_failure(state.failures + 1, first_wait, failing_for, rng)
    return NextProbe(now + wait, reason=Hold.BACKOFF)


def after_gone(now: float, rng: Random) -> NextProbe:
    return NextProbe(now + DAY * rng.uniform(0.75, 1.0), reason=Hold.GONE)


def after_throttled(cooldown: Cooldown, now: float) -> NextProbe:
    return NextProbe(now + cooldown.seconds, reason=Hold.THROTTLED)


def after_bug(now: float) -> NextProbe:
    """The probe raised an error of our own, and has no result to store."""
    return NextProbe(now + MINUTE)


class Outages:
    """Cuts back-off short once its cause seems to be over.

    When a target recovers, those that began to fail after its previous success may have had the
    same cause, such as our own network. They get an early retry, within the budget like any other
    probe. While nearly all targets fail, one at a time gets a trial probe, to notice a recovery.
    """

    def __init__(self) -> None:
        self.failing: set[ActiveTarget] = set()
        self._backing_off: set[ActiveTarget] = set()  # those that may get an early retry
        self._next_trial = 0.0
        self._outage_start = math.inf  # the earliest among the targets that have just recovered

    def note(self, active: ActiveTarget, before: TargetState) -> None:
        """Take in that the target's state has changed from `before`."""
        self.forget(active)
        if active.state.failures:
            self.failing.add(active)
            if active.state.hold == Hold.BACKOFF and active.early_retries < _MOST_EARLY_RETRIES:
                self._backing_off.add(active)
        else:
            if before.failures >= _OUTAGE_FAILURES and not active.early_retries:
                self._outage_start = min(self._outage_start, before.last_success or 0.0)
            active.early_retries = 0

    def forget(self, active: ActiveTarget) -> None:
        self.failing.discard(active)
        self._backing_off.discard(active)

    def take_retries(self, now: float, watched: int) -> dict[ActiveTarget, NextProbe]:
        """The targets to retry early, of `watched` in all. None of them is being probed."""
        start, self._outage_start = self._outage_start, math.inf
        # A target with a refresh ignores its back-off, so it may be being probed now.
        idle = (
            each for each in self._backing_off if each.state.not_before > now and not each.refresh
        )
        nearly_all_fail = len(self.failing) >= max(_FEWEST_FAILING, _SHARE_FAILING * watched)
        if start < math.inf:
            chosen = [each for each in idle if (each.state.failing_since or 0.0) >= start]
            for active in chosen:
                active.early_retries += 1
        elif nearly_all_fail and not 0 <= self._next_trial - now <= _TRIAL_GAP:
            self._next_trial = now + _TRIAL_GAP
            once_working = (each for each in idle if each.state.last_success)
            chosen = heapq.nsmallest(1, once_working, key=_last_probe)
        else:
            return {}
        self._backing_off.difference_update(chosen)
        return {
            each: NextProbe(_last_probe(each) + each.target.min_interval, reason=Hold.BACKOFF)
            for each in chosen
        }


def _last_probe(active: ActiveTarget) -> float:
    return active.state.last_probe or 0.0


@dataclass(slots=True)
class PingLimiter:
    """A token bucket for each target, which holds `burst` probes and gains one every `gap`."""

    burst: int = 30
    gap: float = 10.0  # seconds
    merge_within: float = 0.25  # seconds, so that duplicates of a ping do not use up the burst
    # By target: when a ping last caused a probe, and when the bucket will be full again.
    _buckets: dict[int, tuple[float, float]] = field(default_factory=dict)

    def after_ping(self, target_id: int, now: float) -> NextProbe:
        last, full_at = self._buckets.get(target_id, (0.0, now))
        full_at = max(full_at, now)
        next_token = full_at - (self.burst - 1) * self.gap
        at = min(max(now, last + self.merge_within, next_token), now + self.gap)
        self._buckets[target_id] = at, full_at + self.gap
        return NextProbe(at, urgent=True)


class FollowUps:
    """More probes after a ping that led to no item: a hub often pings before caches are updated."""

    def __init__(self) -> None:
        self._planned: dict[int, int] = {}  # by target: the follow-ups since its last ping
        self._waiting: dict[int, NextProbe] = {}  # a follow-up leaves this when it is requested

    def after_probe(self, target_id: int, pinged: bool, found_items: bool, now: float) -> None:
        """`pinged` says that a ping, or a follow-up of one, led to the probe."""
        if found_items:
            self.cancel(target_id)
        elif pinged:
            # If a follow-up is still waiting, a new ping caused this probe, so start again.
            planned = 0 if target_id in self._waiting else self._planned.get(target_id, 0)
            self.cancel(target_id)
            if planned < len(_FOLLOW_UP_WAITS):
                self._planned[target_id] = planned + 1
                self._waiting[target_id] = NextProbe(now + _FOLLOW_UP_WAITS[planned], urgent=True)

    def cancel(self, target_id: int) -> None:
        self._planned.pop(target_id, None)
        self._waiting.pop(target_id, None)

    def soonest(self) -> float | None:
        return min((due.at for due in self._waiting.values()), default=None)

    def take_due(self, now: float) -> Iterator[int]:
        """The targets whose follow-up is due. One that is cancelled meanwhile is left out."""
        for target_id in [key for key, due in self._waiting.items() if due.at <= now]:
            if self._waiting.pop(target_id, None):
                yield target_id

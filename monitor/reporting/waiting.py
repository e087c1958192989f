"""Why a target is not being probed right now. The first cause that applies is the answer."""

from dataclasses import dataclass
from enum import StrEnum

from monitor.reporting.overview import Overview
from monitor.storage.reports import TargetReport
from monitor.storage.rows import Hold, Outcome, TargetState
from monitor.target import Kind
from monitor.times import span


class WaitCause(StrEnum):
    PAUSED = "paused"
    STOPPED = "stopped"
    UNOWNED = "unowned"
    HOST_COOLDOWN = "host_cooldown"
    BACKOFF = "backoff"
    THROTTLED = "throttled"
    GONE = "gone"
    FRESH = "fresh"
    FOLLOWING = "following"
    MIN_INTERVAL = "min_interval"
    BASELINE = "baseline"
    OVERDUE = "overdue"
    RETRY = "retry"
    HOST_LIMIT = "host_limit"
    TURN = "turn"


@dataclass(frozen=True, slots=True)
class Wait:
    cause: WaitCause
    reason: str
    until: float | None = None  # no probe starts before this


def waiting(target: TargetReport, overview: Overview) -> Wait:
    if target.definition.paused:
        return Wait(WaitCause.PAUSED, "paused in the config")
    if not overview.replicas:
        return Wait(WaitCause.STOPPED, "no daemon is running")
    if overview.owner(target.definition.shard) is None:
        return Wait(WaitCause.UNOWNED, "no replica owns its host: waiting for one to take over")
    return _scheduled_wait(target, overview.now) or _queued(target, overview)


def _scheduled_wait(target: TargetReport, now: float) -> Wait | None:
    """The wait of a target that cannot be chosen until some later time."""
    definition, state = target.definition, target.state
    earliest = 0.0
    if state.last_probe is not None and not _following(state):
        earliest = state.last_probe + definition.min_interval
    cooldown = target.cooldown or 0.0
    until = max(cooldown, state.not_before, earliest)
    if until <= now:
        return None
    # A cache hint is named only if it is the longest wait. A wait after a failure always is.
    if state.hold == Hold.FRESH and state.not_before == until:
        reason = "its cache headers or ttl say that it has not changed yet"
        return Wait(WaitCause.FRESH, reason, until)
    if state.hold != Hold.FRESH and state.not_before > now:
        return _after_failure(state, until)
    if cooldown > now:
        reason = f"its host, {definition.host}, asked for fewer requests and is being left alone"
        return Wait(WaitCause.HOST_COOLDOWN, reason, until)
    reason = f"probed within its min_interval of {span(definition.min_interval)}"
    return Wait(WaitCause.MIN_INTERVAL, reason, until)


def _after_failure(state: TargetState, until: float | None) -> Wait:
    """Without `until`, the back-off is over."""
    failures = f"{state.failures:,} failures in a row" if state.failures > 1 else "a failure"
    if until is None:
        cause, reason = WaitCause.RETRY, f"waiting for another try after {failures}"
    elif state.hold == Hold.THROTTLED:
        cause, reason = WaitCause.THROTTLED, "the server asked for fewer requests"
    elif state.hold == Hold.GONE:
        cause, reason = WaitCause.GONE, "the server says that it is gone, so it is probed rarely"
    else:
        cause, reason = WaitCause.BACKOFF, f"backing off after {failures}"
    return Wait(cause, f"{reason}: {state.last_error}" if state.last_error else reason, until)


def _queued(target: TargetReport, overview: Overview) -> Wait:
    """The wait of a target that may be chosen at any tick."""
    definition, state, hosts = target.definition, target.state, overview.config.hosts
    if state.failures:
        return _after_failure(state, None)
    limited = also = ""
    if (host := hosts.paced_as(definition.host)) in overview.overloaded_hosts:
        allowed = f"a probe every {span(hosts.of(definition.host).gap)}"
        limited = f"the limits for {host} allow {allowed}, fewer than its targets' shares earn"
        also = f"; {limited}"
    if _following(state):
        reason = f"an answer pointed to another address, which is probed next{also}"
        return Wait(WaitCause.FOLLOWING, reason)
    if state.last_success is None or state.edited:
        return Wait(WaitCause.BASELINE, f"waiting for its first probe, the baseline{also}")
    longest = definition.max_interval
    if longest is not None and overview.now > (state.last_probe or state.last_success) + longest:
        reason = f"past its max_interval of {span(longest)}, so among the first in line{also}"
        return Wait(WaitCause.OVERDUE, reason)
    if limited:
        return Wait(WaitCause.HOST_LIMIT, f"waiting its turn: {limited}")
    return Wait(WaitCause.TURN, f"waiting its turn: {_how_often(target, overview)}")


def _how_often(target: TargetReport, overview: Overview) -> str:
    config, definition = overview.config, target.definition
    share = overview.share(target)
    if not share:
        return "its share is zero"
    if target.probe_rate:
        return f"a probe about every {span(1 / target.probe_rate)}"
    interval = max(config.tick, config.tick / (config.budget * share))
    if interval < definition.min_interval:
        return f"a probe about every {span(definition.min_interval)}, its min_interval"
    if definition.max_interval is not None and interval > definition.max_interval:
        return f"a probe about every {span(definition.max_interval)}, its max_interval"
    return f"its share means a probe about every {span(interval)}"


def _following(state: TargetState) -> bool:
    """Whether its next probe goes on to an address that the last answer named.

    `follow_url` alone does not show that: it also holds the feed that a page advertises.
    """
    unfinished = state.outcome == Outcome.FOLLOWED or state.kind == Kind.SITEMAP
    return unfinished and state.follow_url is not None

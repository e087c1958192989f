"""Decide what a probe's answer means for its target. No I/O, clock or global RNG."""

from dataclasses import dataclass
from itertools import takewhile
from random import Random

from monitor.detection import Finding, Item
from monitor.fetching import backoff
from monitor.fetching.values import Failure, Fault, Response, Validators
from monitor.probe.values import ActiveTarget, ProbeResult
from monitor.scheduling import Observation
from monitor.storage.values import Hold, ItemRow, Outcome, TargetState
from monitor.target import Kind
from monitor.text import one_line

_NONE = Validators()
# Validators can be stuck, so after this many 304s, or a few and a day, ask without them.
_AUDIT_AFTER, _AUDIT_DAILY_AFTER = 50, 3


def validators_to_send(state: TargetState, now: float) -> Validators:
    stale = now - (state.last_body or now) > backoff.DAY
    audit = state.not_modified >= (_AUDIT_DAILY_AFTER if stale else _AUDIT_AFTER)
    return _NONE if audit or state.stuck else Validators(state.etag, state.last_modified)


@dataclass(slots=True)
class ProbeDecider:
    """One probe, from the state it started in to the moment its answer came."""

    active: ActiveTarget
    before: TargetState
    now: float
    duration: float

    def unchanged(self, response: Response) -> ProbeResult:
        """A 304, or the body that was examined last time."""
        outcome = Outcome.NOT_MODIFIED if response.status == 304 else Outcome.UNCHANGED
        after = self._answered(response, outcome, self.before.ttl)
        return ProbeResult(
            self.active, self.before, after, Observation(self.now), duration=self.duration
        )

    def found(self, response: Response, digest: int | None, finding: Finding) -> ProbeResult:
        before = self.before
        after = self._answered(response, _outcome(before, response, finding), finding.fresh_for)
        same_validator = _strongest(after) is not None and _strongest(after) == _strongest(before)
        after = after._replace(
            kind=finding.kind.value,
            edited=False,
            digest=digest,
            stuck=same_validator and (before.stuck or bool(finding.new)),
            down=finding.down,
            overflows=before.overflows + finding.overflowed,
        )
        if finding.discovery_only:  # neither a success nor a failure
            after = before._replace(
                revision=after.revision,
                kind=after.kind,
                last_probe=self.now,
                outcome=after.outcome,
            )
        urgent = finding.recheck or bool(finding.follow and finding.follow.urgent)
        if finding.recheck or finding.kind is Kind.HEALTH:
            after = _unconditional(after)
        if follow := finding.follow:
            after = _unconditional(after)._replace(
                follow_url=follow.url or None, etag=follow.etag, last_modified=follow.last_modified
            )
        items = (
            *(self._row(item, baseline=True) for item in finding.baseline),
            *(self._row(item, baseline=False) for item in finding.new),
        )
        observation = None if finding.discovery_only else self._observation(finding)
        return ProbeResult(
            self.active,
            before,
            after,
            observation,
            finding.memory,
            items,
            urgent,
            None,
            self.duration,
        )

    def failed(self, failure: Failure, tick: float, rng: Random) -> ProbeResult:
        base = self._base(tick)
        if failure.fault is Fault.THROTTLED:
            wait = backoff.after_throttling(
                failure.retry_after, self.active.host.strikes, base, rng
            )
            result = self._held(failure.fault, failure.message, Hold.THROTTLED, wait)
            result.cooldown = self.now + wait
            return result
        if failure.fault is Fault.GONE and self.before.follow_url is None:
            return self._held(failure.fault, failure.message, Hold.GONE, backoff.after_gone(rng))
        return self.backed_off(failure.fault, failure.message, tick, rng)

    def backed_off(
        self, outcome: Fault | Outcome, message: str, tick: float, rng: Random
    ) -> ProbeResult:
        failing_for = self.now - (self.before.failing_since or self.now)
        wait = backoff.after_failure(self.before.failures + 1, self._base(tick), failing_for, rng)
        return self._held(outcome, message, Hold.BACKOFF, wait)

    def _base(self, tick: float) -> float:
        # A target that hangs wastes a slot for its whole timeout, so it rests for longer.
        return max(self.active.target.min_interval, tick, 4 * self.duration)

    def _held(self, outcome: Fault | Outcome, message: str, hold: Hold, wait: float) -> ProbeResult:
        before = after = self.before
        if before.follow_url is not None:  # the followed address may be what is wrong
            after = _unconditional(before)._replace(follow_url=None)
        after = after._replace(
            revision=before.revision + 1,
            last_probe=self.now,
            outcome=outcome.value,
            last_error=one_line(self.active.target.scrub(message), 500),
            failures=before.failures + 1,
            failing_since=before.failing_since or self.now,
            not_before=self.now + wait,
            hold=hold.value,
        )
        return ProbeResult(self.active, before, after, duration=self.duration)

    def _answered(self, response: Response, outcome: Outcome, ttl: float) -> TargetState:
        before, target, validators = self.before, self.active.target, response.validators
        # A cache really serves the old copy, but a ttl is only a claim, which items can disprove.
        credible = min(ttl, before.watched / before.count) if before.count else ttl
        hint = max(response.fresh_for, credible) if target.access.cache_hints else 0.0
        whole = response.status != 304
        return before._replace(
            revision=before.revision + 1,
            etag=validators.etag,
            last_modified=validators.last_modified,
            last_body=self.now if whole else before.last_body,
            not_modified=0 if whole else before.not_modified + 1,
            ttl=ttl,
            last_probe=self.now,
            outcome=outcome.value,
            last_error=None,
            failures=0,
            failing_since=None,
            not_before=self.now + backoff.while_fresh(hint, target.max_interval) if hint else 0.0,
            hold=Hold.FRESH.value if hint else None,
            moved_to=before.moved_to if before.follow_url else _moved_to(response),
        )

    def _observation(self, finding: Finding) -> Observation:
        times = (item.published if item.basis == "published" else None for item in finding.new)
        return Observation(self.now, tuple(times), finding.history, finding.overflowed)

    def _row(self, item: Item, baseline: bool) -> ItemRow:
        target = self.active.target

        def shown(text: str) -> str:
            return target.scrub(text.replace(target.url, target.shown_url))

        return ItemRow(
            self.active.id,
            shown(item.id),
            shown(item.title),
            item.url and shown(item.url),
            item.summary and shown(item.summary),
            item.published,
            self.now,
            item.delay,
            item.basis and item.basis.value,
            baseline,
        )


def _outcome(before: TargetState, response: Response, finding: Finding) -> Outcome:
    if finding.discovery_only:
        return Outcome.FOLLOWED
    if finding.new:
        return Outcome.NEW
    if finding.baseline or before.last_success is None:
        return Outcome.BASELINE
    return Outcome.NOT_MODIFIED if response.status == 304 else Outcome.UNCHANGED


def _strongest(state: TargetState) -> str | None:
    return state.etag or state.last_modified


def _unconditional(state: TargetState) -> TargetState:
    """The next probe is neither held back nor spared an examination."""
    return state._replace(
        etag=None, last_modified=None, digest=None, stuck=False, not_before=0.0, hold=None
    )


def _moved_to(response: Response) -> str | None:
    if not response.hops:
        return None
    permanent = list(takewhile(lambda hop: hop.status in (301, 308), response.hops))
    return permanent[-1].shown_url if permanent else None

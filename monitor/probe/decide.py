"""Decide what a probe's answer means for its target. No I/O, clock or global RNG."""

from dataclasses import dataclass
from itertools import takewhile
from random import Random

from monitor.detection import Finding
from monitor.fetching import backoff
from monitor.fetching.values import Failure, Fault, Response, Rest
from monitor.probe.items import item_rows
from monitor.probe.masking import masked, with_placeholders
from monitor.probe.notices import with_certificate, with_health
from monitor.probe.validators import are_stuck, unconditional
from monitor.probe.values import ActiveTarget, ProbeResult
from monitor.scheduling import Observation
from monitor.storage.recent import RecentProbe, append_probe
from monitor.storage.values import FoundBy, Hold, ItemRow, Outcome, RefreshRow, TargetState
from monitor.target import TRAITS, Target
from monitor.text import one_line


def first_wait(target: Target, tick: float, duration: float) -> float:
    """Where back-off starts. A target that hangs wastes a slot for long, so it waits longer."""
    return max(target.min_interval, tick, 4 * duration)


@dataclass(slots=True)
class ProbeDecider:
    """One probe, from the state that it started in to the moment that its answer came."""

    active: ActiveTarget
    before: TargetState
    now: float
    duration: float
    status: int = 0  # HTTP; 0 if there was no answer
    refresh: RefreshRow | None = None  # the request that led to the probe
    rest: Rest | None = None  # what the answer means for the host

    def unchanged(self, response: Response) -> ProbeResult:
        """A 304, or the body that was examined last time."""
        outcome = Outcome.NOT_MODIFIED if response.status == 304 else Outcome.UNCHANGED
        result = self._result(self._answered(response, outcome, self.before.ttl))
        result.observation = Observation(self.now, pinged=result.pinged)
        return result

    def found(self, response: Response, digest: int | None, finding: Finding) -> ProbeResult:
        """A body that detection has examined."""
        outcome = _outcome(self.before, response, finding)
        items = item_rows(self.active, finding, self.now, self._found_by)
        after = self._answered(response, outcome, finding.fresh_for, len(finding.new))
        if finding.discovery_only:
            after = self._redirected(after, finding)
        else:
            after = self._counted(self._described(after, response, finding), finding, items)
            stuck = are_stuck(self.before, after, bool(finding.new))
            after = after._replace(digest=digest, stuck=stuck, edited=False)
        if finding.recheck or finding.follow or TRAITS[finding.kind].any_answer:
            after = unconditional(after)
        if follow := finding.follow:
            url = with_placeholders(self.active.target, follow.url)
            after = after._replace(
                follow_url=url or None, etag=follow.etag, last_modified=follow.last_modified
            )
        result = self._result(after)
        result.memory, result.items, result.recheck = finding.memory, items, finding.recheck
        result.urgent = self._hurries(finding)
        if not finding.discovery_only:
            times = (item.published if item.basis == "published" else None for item in finding.new)
            result.observation = Observation(
                self.now, tuple(times), finding.history, finding.overflowed, pinged=result.pinged
            )
        return result

    def failed(self, failure: Failure, tick: float, rng: Random) -> ProbeResult:
        if self.rest and self.rest.throttled:
            result = self._held(Fault.THROTTLED, failure.message, Hold.THROTTLED, self.rest.seconds)
        elif failure.fault is Fault.GONE and self.before.follow_url is None:
            result = self._held(failure.fault, failure.message, Hold.GONE, backoff.after_gone(rng))
        else:
            result = self.backed_off(failure.fault, failure.message, tick, rng)
        result.after = with_certificate(result.after, failure.certificate_expires, self.now)
        return result

    def backed_off(
        self, outcome: Fault | Outcome, message: str, tick: float, rng: Random
    ) -> ProbeResult:
        base = first_wait(self.active.target, tick, self.duration)
        failing_for = self.now - (self.before.failing_since or self.now)
        wait = backoff.after_failure(self.before.failures + 1, base, failing_for, rng)
        return self._held(outcome, message, Hold.BACKOFF, wait)

    @property
    def _found_by(self) -> FoundBy:
        return self.refresh.found_by if self.refresh else FoundBy.POLL

    def _result(self, after: TargetState) -> ProbeResult:
        return ProbeResult(self.active, self.before, after, self.duration, self.refresh, self.rest)

    def _recent(self, outcome: Fault | Outcome, new: int = 0) -> bytes:
        probe = RecentProbe(self.now, outcome, self.duration, self.status, new, self._found_by)
        return append_probe(self.before.recent, probe)

    def _held(self, outcome: Fault | Outcome, message: str, hold: Hold, wait: float) -> ProbeResult:
        """The result of every failure."""
        before = after = self.before
        if before.follow_url is not None:  # the followed address may be what is wrong
            after = unconditional(before)._replace(follow_url=None)
        after = after._replace(
            revision=before.revision + 1,
            probes=before.probes + 1,
            recent=self._recent(outcome),
            last_probe=self.now,
            outcome=outcome.value,
            last_error=one_line(self.active.target.scrub(message), 500),
            failures=before.failures + 1,
            failing_since=before.failing_since or self.now,
            not_before=self.now + wait,
            hold=hold.value,
        )
        return self._result(after)

    def _answered(
        self, response: Response, outcome: Outcome, ttl: float, new: int = 0
    ) -> TargetState:
        """The state after every success, by what HTTP alone says."""
        before, target, validators = self.before, self.active.target, response.validators
        # A feed's ttl is only a claim: believe no more than the mean gap between its items.
        credible = min(ttl, before.watched / before.count) if before.count else ttl
        hint = max(response.fresh_for, credible) if target.access.cache_hints else 0.0
        whole = response.status != 304
        after = before._replace(
            revision=before.revision + 1,
            probes=before.probes + 1,
            recent=self._recent(outcome, new),
            last_probe=self.now,
            outcome=outcome.value,
            etag=validators.etag,
            last_modified=validators.last_modified,
            resource=validators.resource,
            last_body=self.now if whole else before.last_body,
            not_modified=0 if whole else before.not_modified + 1,
            response_time=self.duration if response.status else None,
            ttl=ttl,
            last_error=None,
            failures=0,
            failing_since=None,
            not_before=self.now + backoff.while_fresh(hint, target.max_interval) if hint else 0.0,
            hold=Hold.FRESH.value if hint else None,
            moved_to=(not before.follow_url and _moved_to(response)) or before.moved_to,
        )
        return with_certificate(after, response.certificate_expires, self.now)

    def _redirected(self, answered: TargetState, finding: Finding) -> TargetState:
        """The document only said where to look, which is neither a success nor a failure."""
        return self.before._replace(
            revision=answered.revision,
            probes=answered.probes,
            recent=answered.recent,
            last_probe=answered.last_probe,
            outcome=answered.outcome,
            kind=finding.kind.value,
            moved_to=self._masked(finding.moved_to) or self.before.moved_to,
        )

    def _described(self, state: TargetState, response: Response, finding: Finding) -> TargetState:
        """Add what the document says about its target."""
        # A followed address may be a later page or one file of many, which says less.
        kept = state if state.follow_url else TargetState(moved_to=_moved_to(response))
        state = state._replace(
            kind=finding.kind.value,
            note=self._masked(finding.note),
            alternating=finding.alternating,
            title=self._masked(finding.title) or kept.title,
            moved_to=self._masked(finding.moved_to) or kept.moved_to,
            hub=self._masked(finding.hubs[0]) if finding.hubs else kept.hub,
            topic=self._masked(finding.topic) if finding.hubs else kept.topic,
        )
        cause = self._masked(finding.down_cause)
        return with_health(state, finding.down, cause, self.active.target.remind, self.now)

    def _counted(
        self, state: TargetState, finding: Finding, items: tuple[ItemRow, ...]
    ) -> TargetState:
        new, pinged = len(finding.new), self._found_by is FoundBy.PUSH
        return state._replace(
            overflows=state.overflows + finding.overflowed,
            backfilled=state.backfilled + finding.backfilled,
            held_back=state.held_back + sum(not item.announced for item in items),
            pinged_items=state.pinged_items + (new if pinged else 0),
            missed_pings=state.missed_pings + (new if self.active.subscribed and not pinged else 0),
        )

    def _hurries(self, finding: Finding) -> bool:
        """Whether the next probe may ignore `min_interval`."""
        if finding.follow and finding.follow.urgent:
            return True
        # A page that differs at every probe would otherwise be probed at every tick for ever.
        expected_to_settle = self.active.rechecks <= self.active.target.reading.confirmations
        return finding.recheck and expected_to_settle and not finding.alternating

    def _masked(self, text: str | None) -> str | None:
        return text and masked(self.active.target, text)


def _outcome(before: TargetState, response: Response, finding: Finding) -> Outcome:
    if finding.discovery_only:
        return Outcome.FOLLOWED
    if finding.new:
        return Outcome.NEW
    if finding.baseline or before.last_success is None:
        return Outcome.BASELINE
    return Outcome.NOT_MODIFIED if response.status == 304 else Outcome.UNCHANGED


def _moved_to(response: Response) -> str | None:
    if not response.hops:
        return None
    permanent = list(takewhile(lambda hop: hop.status in (301, 308), response.hops))
    return permanent[-1].shown_url if permanent else None

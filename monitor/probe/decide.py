"""Decide what a probe asks for, and what its answer means. No I/O, clock or global RNG."""

from dataclasses import dataclass
from random import Random

from monitor.delivery.messages import is_wanted
from monitor.detection import Finding, Item
from monitor.fetching.types import NO_VALIDATORS, Cooldown, Failure, Fault, Response, Validators
from monitor.probe import next_probe, transitions
from monitor.probe.masking import masked, masked_finding
from monitor.probe.types import ActiveTarget, NextProbe, ProbeResult
from monitor.scheduling import Observation
from monitor.storage.rows import FoundBy, ItemRow, Outcome, RecentProbe, RefreshRow, TargetState
from monitor.text import one_line
from monitor.times import DAY

# Some servers answer 304 for ever, so ask without validators after this many 304s in a row.
_MOST_304S = 50
_MOST_304S_AFTER_A_DAY = 3  # when the last body is more than a day old


def validators_to_send(state: TargetState, now: float) -> Validators:
    """The stored validators, unless there is reason to doubt that they follow the content."""
    body_is_old = now - (state.last_body or now) > DAY
    if state.stuck or state.not_modified >= (_MOST_304S_AFTER_A_DAY if body_is_old else _MOST_304S):
        return NO_VALIDATORS
    return Validators(state.etag, state.last_modified, state.resource)


@dataclass(slots=True)
class ProbeDecider:
    """A probe whose answer has arrived. Each public method gives the result for one ending."""

    active: ActiveTarget
    before: TargetState  # the state in which the probe started
    now: float  # when the answer arrived
    duration: float
    tick: float
    rng: Random
    status: int = 0  # HTTP; 0 if there was no answer
    refresh: RefreshRow | None = None  # the request that led to the probe
    cooldown: Cooldown | None = None  # that the answer began for the target's host

    def unchanged(self, response: Response) -> ProbeResult:
        """The answer was a 304, or the body that was examined last time."""
        before = self.before
        due = next_probe.after_success(self.active.target, before, response, before.ttl, self.now)
        probe = self._summary(_nothing_new(response))
        result = self._result(transitions.unchanged(before, probe, due, response), due)
        result.observation = Observation(self.now, pinged=result.pinged)
        return result

    def found(self, response: Response, digest: int | None, finding: Finding) -> ProbeResult:
        """Detection has examined the body, whose hash is `digest`."""
        active, before = self.active, self.before
        finding = masked_finding(active.target, finding)
        items = (
            *(self._item_row(item, baseline=True) for item in finding.baseline),
            *(self._item_row(item, baseline=False) for item in finding.new),
        )
        due = next_probe.after_finding(active, before, response, finding, self.now)
        probe = self._summary(_outcome(before, response, finding), len(finding.new))
        if finding.discovery_only:
            result = self._result(transitions.pointed_elsewhere(before, probe, due, finding), due)
        else:
            remind = active.target.remind
            after = transitions.examined(before, probe, due, response, finding, digest, remind)
            after = transitions.items_counted(after, finding, items, active.subscribed)
            result = self._result(after, due)
            # The scheduler gets only the dates that can be trusted.
            dates = [item.published if item.basis == "published" else None for item in finding.new]
            result.observation = Observation(
                self.now, tuple(dates), finding.history, finding.overflowed, pinged=result.pinged
            )
        result.memory, result.items, result.recheck = finding.memory, items, finding.recheck
        return result

    def failed(self, failure: Failure) -> ProbeResult:
        fault, due = failure.fault, None
        if self.cooldown and self.cooldown.throttled:
            fault, due = Fault.THROTTLED, next_probe.after_throttled(self.cooldown, self.now)
        elif fault is Fault.GONE and self.before.follow_url is None:
            due = next_probe.after_gone(self.now, self.rng)
        result = self.unusable(fault, failure.message, due)
        result.after = transitions.certified(result.after, failure.certificate_expires, self.now)
        return result

    def unusable(
        self,
        outcome: Fault | Outcome,
        message: str,
        due: NextProbe | None = None,
        reading: float = 0.0,
    ) -> ProbeResult:
        """No answer could be read or stored. The target backs off, unless `due` says otherwise.

        `reading` is the time since the answer arrived. The back-off starts after it.
        """
        target = self.active.target
        if due is None:
            first_wait = next_probe.first_backoff(target, self.tick, self.duration + reading)
            due = next_probe.after_failure(self.before, first_wait, self.now + reading, self.rng)
        probe, error = self._summary(outcome), one_line(target.scrub(message), 500)
        return self._result(transitions.failed(self.before, probe, due, error), due)

    def _result(self, after: TargetState, due: NextProbe) -> ProbeResult:
        return ProbeResult(
            self.active, self.before, after, due, self.duration, self.refresh, self.cooldown
        )

    def _summary(self, outcome: Fault | Outcome, new_items: int = 0) -> RecentProbe:
        return RecentProbe(
            self.now, outcome.value, self.duration, self.status, new_items, self._found_by
        )

    def _item_row(self, item: Item, baseline: bool) -> ItemRow:
        """Mask the item's secrets, and apply the target's `match` and `exclude`."""
        target = self.active.target
        title, summary = masked(target, item.title), item.summary and masked(target, item.summary)
        return ItemRow(
            target_id=self.active.id,
            id=masked(target, item.id),
            title=title,
            url=item.url and masked(target, item.url),
            summary=summary,
            published=item.published,
            detected=self.now,
            delay=item.delay,
            basis=item.basis and item.basis.value,
            baseline=baseline,
            change=item.change.value,
            diff=item.diff and masked(target, item.diff),
            found_by=self._found_by.value,
            announced=baseline or is_wanted(target.match, target.exclude, title, summary),
        )

    @property
    def _found_by(self) -> FoundBy:
        return self.refresh.found_by if self.refresh else FoundBy.POLL


def _outcome(before: TargetState, response: Response, finding: Finding) -> Outcome:
    if finding.discovery_only:
        return Outcome.FOLLOWED
    if finding.new:
        return Outcome.NEW
    if finding.baseline or before.last_success is None:
        return Outcome.BASELINE
    return _nothing_new(response)


def _nothing_new(response: Response) -> Outcome:
    return Outcome.NOT_MODIFIED if response.status == 304 else Outcome.UNCHANGED

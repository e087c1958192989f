"""Every change of a `TargetState`, as a pure function from the old state to the new one.

    what happened                                    transition
    the probe failed                                 failed, then certified
    a 304, or the same body as last time             unchanged
    a document that only says where to look next     pointed_elsewhere
    any other document                               examined, then items_counted
    the scheduler has assessed the probe             estimated
    an outage is over                                retried_early
    the wall clock was stepped                       shifted
    its settings were edited                         edited

Invariants:
- Each probe makes exactly one of the first four transitions. These and an edit raise `revision` by
  one, and the database refuses a state that is not one revision after its row.
- `retried_early` and `shifted` change the state in memory only, until the next probe commits.
- `failures`, `failing_since` and `last_error` are set together, and cleared together by a success.
- A failure keeps what documents have said about the target, and the estimates of its rate.
- The validators and `digest` belong to the address that the next probe asks for. When that address
  changes, they are dropped or replaced.
- `not_before` and `hold` come from a `NextProbe`. Only an edit clears them by itself.
- `reminded` and `certificate_noticed` change when a notice is due. The committer stores the notice
  with the state, so a restart neither repeats nor loses it.
- Text from a target is stored with its secrets masked: the caller masks findings and errors.
"""

from collections.abc import Sequence
from itertools import takewhile

from monitor.delivery.messages import CERTIFICATE_WARNING
from monitor.detection import Finding
from monitor.fetching.types import Response
from monitor.probe.next_probe import needs_next_body
from monitor.probe.types import NextProbe
from monitor.scheduling import Estimate
from monitor.storage.rows import FoundBy, ItemRow, RecentProbe, TargetState, append_probe
from monitor.target import Edit


def failed(state: TargetState, probe: RecentProbe, due: NextProbe, error: str) -> TargetState:
    if state.follow_url is not None:  # the followed address may be at fault, so give it up
        state = _without_validators(state)._replace(follow_url=None)
    return _probed(state, probe, due)._replace(
        last_error=error, failures=state.failures + 1, failing_since=state.failing_since or probe.at
    )


def unchanged(
    state: TargetState, probe: RecentProbe, due: NextProbe, response: Response
) -> TargetState:
    """A success, with all that HTTP alone says about the target."""
    has_body = response.status != 304
    state = _probed(state, probe, due)._replace(
        etag=response.validators.etag,
        last_modified=response.validators.last_modified,
        resource=response.validators.resource,
        last_body=probe.at if has_body else state.last_body,
        not_modified=0 if has_body else state.not_modified + 1,
        response_time=probe.duration if response.status else None,
        last_error=None,
        failures=0,
        failing_since=None,
        moved_to=(not state.follow_url and _permanent_redirect(response)) or state.moved_to,
    )
    return certified(state, response.certificate_expires, probe.at)


def pointed_elsewhere(
    state: TargetState, probe: RecentProbe, due: NextProbe, finding: Finding
) -> TargetState:
    """This is neither a success nor a failure, so the count of failures stays as it is."""
    state = _probed(state, probe, due)._replace(
        kind=finding.kind.value, moved_to=finding.moved_to or state.moved_to
    )
    return _with_next_request(state, finding)


def examined(
    state: TargetState,
    probe: RecentProbe,
    due: NextProbe,
    response: Response,
    finding: Finding,
    digest: int | None,
    remind: float,
) -> TargetState:
    """A success, with what the document says about its target as well."""
    # A followed address may be a later page or one file of many. What it leaves out, such as the
    # title, still holds. What the target's own address leaves out no longer does.
    fallback = state if state.follow_url else TargetState(moved_to=_permanent_redirect(response))
    validator = response.validators.etag or response.validators.last_modified
    same_validator = validator is not None and validator == (state.etag or state.last_modified)
    state = unchanged(state, probe, due, response)._replace(
        kind=finding.kind.value,
        edited=False,
        digest=digest,
        stuck=same_validator and (state.stuck or bool(finding.new)),
        ttl=finding.fresh_for,
        note=finding.note,
        alternating=finding.alternating,
        title=finding.title or fallback.title,
        moved_to=finding.moved_to or fallback.moved_to,
        hub=finding.hubs[0] if finding.hubs else fallback.hub,
        topic=finding.topic if finding.hubs else fallback.topic,
    )
    return _with_next_request(_with_health(state, finding, remind, probe.at), finding)


def items_counted(
    state: TargetState, finding: Finding, items: Sequence[ItemRow], subscribed: bool
) -> TargetState:
    pinged = sum(not item.baseline and item.found_by == FoundBy.PUSH for item in items)
    return state._replace(
        overflows=state.overflows + finding.overflowed,
        backfilled=state.backfilled + finding.backfilled,
        held_back=state.held_back + sum(not item.announced for item in items),
        pinged_items=state.pinged_items + pinged,
        missed_pings=state.missed_pings + (len(finding.new) - pinged if subscribed else 0),
    )


def certified(state: TargetState, expires: float | None, now: float) -> TargetState:
    """Note when the certificate expires. Each certificate gets one notice, shortly before."""
    if expires is None:
        return state
    if (state.certificate_noticed or 0.0) < expires < now + CERTIFICATE_WARNING:
        state = state._replace(certificate_noticed=expires)
    is_known = expires == state.certificate_expires
    return state if is_known else state._replace(certificate_expires=expires)


def estimated(state: TargetState, estimate: Estimate) -> TargetState:
    return state._replace(
        count=estimate.learned.count,
        watched=estimate.learned.watched,
        last_success=estimate.learned.last_success,
        paper_rate=estimate.paper_rate,
        rate=estimate.rate,
        demand=estimate.demand,
        probe_rate=estimate.probe_rate,
    )


def edited(state: TargetState, edit: Edit) -> TargetState:
    """The next revision of a target's state, without what the edit has made out of date."""
    state = state._replace(revision=state.revision + 1)
    if edit is Edit.KEEP:
        return state
    if edit is Edit.BASELINE:
        state = state._replace(
            edited=state.edited or state.kind is not None,
            kind=None,
            moved_to=None,
            ttl=0.0,
            note=None,
            alternating=False,
            title=None,
            hub=None,
            topic=None,
            certificate_expires=None,
            certificate_noticed=None,
            response_time=None,
        )
    # The edit may cure a failure, so the target is fetched at once and unconditionally.
    return state._replace(
        follow_url=None,
        etag=None,
        last_modified=None,
        resource=None,
        digest=None,
        not_before=0.0,
        hold=None,
    )


def retried_early(state: TargetState, due: NextProbe) -> TargetState:
    return state._replace(not_before=due.at)


def shifted(state: TargetState, step: float) -> TargetState:
    """Move the times that our own clock gave, so that every age and wait stays the same."""
    return state._replace(
        last_body=state.last_body and state.last_body + step,
        last_probe=state.last_probe and state.last_probe + step,
        failing_since=state.failing_since and state.failing_since + step,
        not_before=state.not_before and state.not_before + step,
        last_success=state.last_success and state.last_success + step,
        down_since=state.down_since and state.down_since + step,
        reminded=state.reminded and state.reminded + step,
    )


def _probed(state: TargetState, probe: RecentProbe, due: NextProbe) -> TargetState:
    """What every probe changes, however it ended."""
    return state._replace(
        revision=state.revision + 1,
        probes=state.probes + 1,
        recent=append_probe(state.recent, probe),
        last_probe=probe.at,
        outcome=probe.outcome,
        not_before=due.at,
        hold=due.reason.value if due.reason else None,
    )


def _with_next_request(state: TargetState, finding: Finding) -> TargetState:
    if needs_next_body(finding):
        state = _without_validators(state)
    if follow := finding.follow:
        return state._replace(
            follow_url=follow.url or None, etag=follow.etag, last_modified=follow.last_modified
        )
    return state


def _without_validators(state: TargetState) -> TargetState:
    """Make the next probe download a whole body and examine it."""
    return state._replace(etag=None, last_modified=None, resource=None, digest=None, stuck=False)


def _with_health(state: TargetState, finding: Finding, remind: float, now: float) -> TargetState:
    """Note since when and why a target is down. A reminder is due every `remind` seconds."""
    if finding.down:
        reminded = state.reminded if state.reminded and now - state.reminded < remind else now
        return state._replace(
            down=True,
            down_since=state.down_since or now,
            down_cause=finding.down_cause or state.down_cause,
            reminded=reminded,
        )
    if state.down:
        return state._replace(down=False, down_since=None, down_cause=None, reminded=None)
    return state


def _permanent_redirect(response: Response) -> str | None:
    """Where the redirects lead, up to the first one that is temporary."""
    permanent = list(takewhile(lambda hop: hop.status in (301, 308), response.hops))
    return permanent[-1].shown_url if permanent else None

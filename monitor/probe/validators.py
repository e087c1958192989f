"""When a target's ETag and Last-Modified can be trusted to spare a download."""

from monitor.fetching.backoff import DAY
from monitor.fetching.values import NO_VALIDATORS, Validators
from monitor.storage.values import TargetState

# Some servers answer 304 for ever. So ask without validators after this many 304s in a row,
_AUDIT_AFTER = 50
# or after this many if the last body is a day old.
_AUDIT_DAILY_AFTER = 3


def validators_to_send(state: TargetState, now: float) -> Validators:
    stale = now - (state.last_body or now) > DAY
    audit = state.not_modified >= (_AUDIT_DAILY_AFTER if stale else _AUDIT_AFTER)
    if audit or state.stuck:
        return NO_VALIDATORS
    return Validators(state.etag, state.last_modified, state.resource)


def are_stuck(before: TargetState, after: TargetState, found_news: bool) -> bool:
    """Whether the validators have stayed the same while the content changed."""
    strongest = after.etag or after.last_modified
    same = strongest is not None and strongest == (before.etag or before.last_modified)
    return same and (before.stuck or found_news)


def unconditional(state: TargetState) -> TargetState:
    """A state whose next probe is not held back, gets a whole body, and has it examined."""
    return state._replace(
        etag=None,
        last_modified=None,
        resource=None,
        digest=None,
        stuck=False,
        not_before=0.0,
        hold=None,
    )

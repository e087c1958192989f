"""What destinations hear of a probe: its items, and notices about the target itself.

A notice is due when the probe changes a mark in the target's state. The mark and the message
commit together, so a restart neither repeats a notice nor loses it.
"""

from collections.abc import Sequence

from monitor import delivery
from monitor.detection import Change
from monitor.fetching.backoff import DAY
from monitor.probe.values import ProbeResult
from monitor.settings import Destination
from monitor.storage.values import MessageRow, TargetState

BROKEN_AFTER = 3  # failures in a row that earn a notice
CERTIFICATE_NOTICE = 14 * DAY  # before it expires


def with_health(
    state: TargetState, down: bool, cause: str | None, remind: float, now: float
) -> TargetState:
    """Note since when and why a target is down, and mark a reminder every `remind` seconds."""
    if not down:
        if not state.down:
            return state
        return state._replace(down=False, down_since=None, down_cause=None, reminded=None)
    reminded = state.reminded if state.reminded and now - state.reminded < remind else now
    return state._replace(
        down=True,
        down_since=state.down_since or now,
        down_cause=cause or state.down_cause,
        reminded=reminded,
    )


def with_certificate(state: TargetState, expires: float | None, now: float) -> TargetState:
    """Note when the certificate expires, and mark one notice for each that is about to."""
    if expires is None:
        return state
    due = (state.certificate_noticed or 0.0) < expires < now + CERTIFICATE_NOTICE
    noticed = expires if due else state.certificate_noticed
    return state._replace(certificate_expires=expires, certificate_noticed=noticed)


def messages_for(result: ProbeResult, notify: Sequence[Destination]) -> tuple[MessageRow, ...]:
    target, before, after = result.active.target, result.before, result.after
    now = after.last_probe or 0.0
    messages: tuple[MessageRow, ...] = ()
    if (before.failures >= BROKEN_AFTER) != (after.failures >= BROKEN_AFTER):
        messages += delivery.messages_for_notice(notify, target, after.last_error, now)
    if new := result.new:
        messages += delivery.messages_for_items(notify, target, new, after.title)
    elif before.reminded and after.down_since and after.reminded != before.reminded:
        since, cause = after.down_since, after.down_cause
        if delivery.is_wanted(target.match, target.exclude, Change.DOWN, cause):
            messages += delivery.messages_for_reminder(notify, target, since, cause, now)
    if after.certificate_noticed and after.certificate_noticed != before.certificate_noticed:
        expires = after.certificate_noticed
        messages += delivery.messages_for_certificate(notify, target, expires, now)
    return messages

"""What a probe's result gives the destinations to hear."""

from collections.abc import Sequence

from monitor.delivery import messages_for_items, messages_for_notice
from monitor.probe.values import ProbeResult
from monitor.settings import Destination
from monitor.storage.values import MessageRow

BROKEN_AFTER = 3  # failures in a row that earn a notice


def messages_for(result: ProbeResult, notify: Sequence[Destination]) -> tuple[MessageRow, ...]:
    target, before, after = result.active.target, result.before, result.after
    messages: tuple[MessageRow, ...] = ()
    if (before.failures >= BROKEN_AFTER) != (after.failures >= BROKEN_AFTER):
        messages = messages_for_notice(notify, target, after.last_error, after.last_probe or 0.0)
    if new := [item for item in result.items if not item.baseline]:
        messages += messages_for_items(notify, target, new)
    return messages

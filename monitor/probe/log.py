"""What the log says about a committed probe: changes, not every repeat."""

import logging

from monitor.probe.values import ProbeResult
from monitor.times import rfc3339, span

log = logging.getLogger("monitor")


def log_probe(result: ProbeResult) -> None:
    before, after = result.before, result.after

    def say(level: int, event: str, **fields: object) -> None:
        log.log(level, event, extra={"target": result.active.target.name, **fields})

    if after.failures > before.failures:
        level = logging.DEBUG if after.outcome == before.outcome else logging.WARNING
        say(level, "probe failed", error=after.last_error, retry=rfc3339(after.not_before))
        return
    if before.failures and not after.failures:
        say(logging.INFO, "target recovered", failures=before.failures)
    if after.moved_to and after.moved_to != before.moved_to:
        say(logging.WARNING, "target has moved permanently", to=after.moved_to)
    if after.overflows > before.overflows:
        say(logging.WARNING, "every entry was new, so some may have been missed")
    if after.note and after.note != before.note:
        say(logging.INFO, "note", note=after.note)
    if after.backfilled > before.backfilled:
        entries = after.backfilled - before.backfilled
        say(logging.INFO, "old entries appeared, and are not announced", entries=entries)
    if after.certificate_noticed != before.certificate_noticed:
        say(logging.WARNING, "certificate expires soon", at=rfc3339(after.certificate_noticed))
    if new := result.new:
        delay = span(new[-1].delay or 0.0)
        say(logging.INFO, "new items", items=len(new), latest=new[-1].title, delay=delay)
    elif log.isEnabledFor(logging.DEBUG):
        say(logging.DEBUG, "probed", outcome=after.outcome, took=span(result.duration))

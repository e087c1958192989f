"""Count and log each probe, once it has committed."""

import logging
from collections.abc import Iterable
from itertools import islice, product

from monitor.detection import Basis
from monitor.fetching.types import Fault
from monitor.metrics import Metrics
from monitor.probe.types import ProbeResult
from monitor.storage.rows import FoundBy, Outcome
from monitor.times import rfc3339, span

log = logging.getLogger("monitor")

_MOST_STARTED_GROUPS = 100  # the series of any further group start with its first item


class Recorder:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._probes = {each.value: metrics.probes.labels(each) for each in (*Outcome, *Fault)}
        self._found = {by.value: metrics.items_found.labels(by) for by in FoundBy}
        self._served = {by: metrics.refreshes.labels(by) for by in (FoundBy.PUSH, FoundBy.REFRESH)}

    def start_series(self, groups: Iterable[str]) -> None:
        """Start series at zero, since Prometheus cannot see the first increase of a new one."""
        for group, basis in product(islice(groups, _MOST_STARTED_GROUPS), Basis):
            self._metrics.items.labels(group)
            self._metrics.detection_delay.labels(group, basis.value)

    def record(self, result: ProbeResult) -> None:
        self._probes[result.after.outcome or ""].inc()
        self._metrics.probe_duration.observe(result.duration)
        if served := result.served:
            self._served[served.found_by].inc()
        if result.items or result.memory:
            self._count_items(result)
        _log(result)

    def _count_items(self, result: ProbeResult) -> None:
        metrics, group = self._metrics, result.active.target.group
        before, after = result.before, result.after
        metrics.suspected_misses.inc(after.overflows - before.overflows)
        metrics.backfilled_entries.inc(after.backfilled - before.backfilled)
        metrics.items_held_back.inc(after.held_back - before.held_back)
        metrics.missed_pings.inc(after.missed_pings - before.missed_pings)
        for item in result.new:
            metrics.items.labels(group).inc()
            self._found[item.found_by].inc()
            if item.delay is not None:
                metrics.detection_delay.labels(group, item.basis).observe(item.delay)


def _log(result: ProbeResult) -> None:
    """Log what has changed. A repeat of the same outcome is logged only at the debug level."""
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

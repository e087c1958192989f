"""What is counted about each probe, once it has committed."""

from collections.abc import Iterable
from itertools import islice, product

from prometheus_client import Histogram

from monitor.detection import Basis
from monitor.fetching.values import Fault
from monitor.metrics import DELAY_BUCKETS, Metrics
from monitor.probe.values import ProbeResult
from monitor.storage.values import FoundBy, Outcome

_PRIMED_GROUPS = 100


class ProbeMetrics:
    def __init__(self, metrics: Metrics) -> None:
        self._delay = Histogram(
            "monitor_detection_delay_seconds",
            "Time from an item's publication to its detection.",
            ("group", "basis"),
            buckets=DELAY_BUCKETS,
            registry=metrics.registry,
        )
        self._items = metrics.counter("items", "New items detected.", "group")
        probes = metrics.counter("probes", "Probes finished and stored.", "outcome")
        self._probes = {
            outcome.value: probes.labels(outcome.value) for outcome in (*Outcome, *Fault)
        }
        self._duration = metrics.timer("probe_duration", "Time to fetch one target.")
        self._overflows = metrics.counter(
            "suspected_misses", "Probes at which every entry was new, so some may have been missed."
        )
        self._backfilled = metrics.counter(
            "backfilled_entries", "Old entries that appeared late, and were stored as baseline."
        )
        self._held_back = metrics.counter(
            "items_held_back", "New items that a target's `match` or `exclude` did not announce."
        )
        self._missed_pings = metrics.counter(
            "missed_pings", "New items of subscribed targets that no ping led to."
        )
        found = metrics.counter("items_found", "New items, by what caused their probe.", "by")
        self._found = {by.value: found.labels(by.value) for by in FoundBy}
        served = metrics.counter("refreshes", "Requests to probe now that were served.", "by")
        self._served = {by: served.labels(by.value) for by in (FoundBy.PUSH, FoundBy.REFRESH)}

    def prime(self, groups: Iterable[str]) -> None:
        """Start series at zero: Prometheus cannot see the first increase of a new one."""
        for group, basis in product(islice(groups, _PRIMED_GROUPS), Basis):
            self._items.labels(group)
            self._delay.labels(group, basis.value)

    def record(self, result: ProbeResult) -> None:
        self._probes[result.after.outcome or ""].inc()
        self._duration.observe(result.duration)
        if served := result.served:
            self._served[served.found_by].inc()
        if result.items or result.memory:
            self._record_items(result)

    def _record_items(self, result: ProbeResult) -> None:
        group, before, after = result.active.target.group, result.before, result.after
        self._overflows.inc(after.overflows - before.overflows)
        self._backfilled.inc(after.backfilled - before.backfilled)
        self._held_back.inc(after.held_back - before.held_back)
        self._missed_pings.inc(after.missed_pings - before.missed_pings)
        for item in result.new:
            self._items.labels(group).inc()
            self._found[item.found_by].inc()
            if item.delay is not None:
                self._delay.labels(group, item.basis).observe(item.delay)

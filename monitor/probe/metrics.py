"""What is counted about each probe, once it has committed."""

from collections.abc import Iterable
from itertools import islice, product

from prometheus_client import Histogram

from monitor.detection import Basis
from monitor.fetching.values import Fault
from monitor.metrics import DELAY_BUCKETS, Metrics
from monitor.probe.values import ProbeResult
from monitor.storage.values import Outcome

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

    def prime(self, groups: Iterable[str]) -> None:
        """Start series at zero: Prometheus cannot see the first increase of a new one."""
        for group, basis in product(islice(groups, _PRIMED_GROUPS), Basis):
            self._items.labels(group)
            self._delay.labels(group, basis.value)

    def record(self, result: ProbeResult) -> None:
        group = result.active.target.group
        self._probes[result.after.outcome or ""].inc()
        self._duration.observe(result.duration)
        if result.observation and result.observation.overflowed:
            self._overflows.inc()
        for item in result.items:
            if item.delay is not None and not item.baseline:
                self._items.labels(group).inc()
                self._delay.labels(group, item.basis).observe(item.delay)

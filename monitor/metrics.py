"""What the daemon counts as it goes. Gauges are read at each scrape: see `service.gauges`."""

from collections.abc import Iterable
from itertools import islice, product

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
)

from monitor import __version__
from monitor.detection.values import Basis
from monitor.fetching.values import Fault
from monitor.storage.values import Outcome, ProbeWrite

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
DELAY_BUCKETS = (
    *(0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 30),
    *(minutes * _MINUTE for minutes in (1, 2, 5, 10, 15, 30)),
    *(hours * _HOUR for hours in (1, 2, 4, 8, 12)),
    *(days * _DAY for days in (1, 2, 7)),
)
_DURATION_BUCKETS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 60)
_PRIMED_GROUPS = 100


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        build = Info("monitor_build", "The running release.", registry=self.registry)
        build.info({"version": __version__})
        self._delay = Histogram(
            "monitor_detection_delay_seconds",
            "Time from an item's publication to its detection.",
            ("group", "basis"),
            buckets=DELAY_BUCKETS,
            registry=self.registry,
        )
        self._items = self._counter("items", "New items detected.", "group")
        probes = self._counter("probes", "Probes finished and stored.", "outcome")
        self._probes = {
            outcome.value: probes.labels(outcome.value) for outcome in (*Outcome, *Fault)
        }
        self._probe_duration = self._timer("probe_duration", "Time to fetch one target.")
        self.overflows = self._counter(
            "suspected_misses", "Probes at which every entry was new, so some may have been missed."
        )
        self.ticks = self._counter("ticks", "Ticks run.")
        self.tick_lag = self._timer("tick_lag", "How late each tick began.")
        self.choice_duration = self._timer("choice_duration", "Time to choose a tick's probes.")
        self.budget_unused = self._counter("budget_unused", "Probes allowed but not started.")
        self.commit_duration = self._timer("commit_duration", "Time to commit a batch of probes.")
        self.database_errors = self._counter("database_errors", "Failed database operations.")

    def prime(self, groups: Iterable[str]) -> None:
        """Start series at zero: Prometheus cannot see the first increase of a new one."""
        for group, basis in product(islice(groups, _PRIMED_GROUPS), Basis):
            self._items.labels(group)
            self._delay.labels(group, basis.value)

    def record(self, group: str, record: ProbeWrite, duration: float) -> None:
        """Count a probe that has committed."""
        self._probes[record.state.outcome or ""].inc()
        self._probe_duration.observe(duration)
        for item in record.items:
            if item.delay is not None and not item.baseline:
                self._items.labels(group).inc()
                self._delay.labels(group, item.basis).observe(item.delay)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"monitor_{name}", meaning, labels, registry=self.registry)

    def _timer(self, name: str, meaning: str) -> Histogram:
        name = f"monitor_{name}_seconds"
        return Histogram(name, meaning, buckets=_DURATION_BUCKETS, registry=self.registry)

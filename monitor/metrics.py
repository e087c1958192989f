"""The registry, and what the daemon counts about itself.

`probe.metrics` counts probes, and `service.gauges` is read at each scrape.
"""

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
)

from monitor import __version__

_MINUTE, _HOUR, _DAY = 60, 3600, 86400
DELAY_BUCKETS = (
    *(0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 30),
    *(minutes * _MINUTE for minutes in (1, 2, 5, 10, 15, 30)),
    *(hours * _HOUR for hours in (1, 2, 4, 8, 12)),
    *(days * _DAY for days in (1, 2, 7)),
)
_DURATION_BUCKETS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 60)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        build = Info("monitor_build", "The running release.", registry=self.registry)
        build.info({"version": __version__})
        self.ticks = self.counter("ticks", "Ticks run.")
        self.tick_lag = self.timer("tick_lag", "How late each tick began.")
        self.choice_duration = self.timer("choice_duration", "Time to choose a tick's probes.")
        self.budget_unused = self.counter("budget_unused", "Probes allowed but not started.")
        self.commit_duration = self.timer("commit_duration", "Time to commit a batch of probes.")
        self.database_errors = self.counter("database_errors", "Failed database operations.")

    def counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"monitor_{name}", meaning, labels, registry=self.registry)

    def timer(self, name: str, meaning: str) -> Histogram:
        name = f"monitor_{name}_seconds"
        return Histogram(name, meaning, buckets=_DURATION_BUCKETS, registry=self.registry)

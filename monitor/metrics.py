"""The metrics registry, with every counter and histogram that the daemon's parts add to.

The metrics that are read from the daemon at each scrape are in `service/gauges.py`.
"""

from collections.abc import Sequence

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
)

from monitor import __version__
from monitor.times import DAY, HOUR, MINUTE

_DELAY_BUCKETS = (
    *(0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 30),
    *(minutes * MINUTE for minutes in (1, 2, 5, 10, 15, 30)),
    *(hours * HOUR for hours in (1, 2, 4, 8, 12)),
    *(days * DAY for days in (1, 2, 7)),
)
_DURATION_BUCKETS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 60)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        build = Info("monitor_build", "The running release.", registry=self.registry)
        build.info({"version": __version__})
        counter, timer = self._counter, self._timer

        # The daemon
        self.ticks = counter("ticks", "Ticks run.")
        self.tick_lag = timer("tick_lag", "How late each tick began.")
        self.choice_duration = timer("choice_duration", "Time to choose a tick's probes.")
        self.budget_unused = counter("budget_unused", "Probes allowed but not started.")
        self.commit_duration = timer("commit_duration", "Time to commit a batch of probes.")
        self.database_errors = counter("database_errors", "Failed database operations.")
        self.task_failures = counter("task_failures", "Failed runs of background tasks.", "task")

        # Probes
        self.probes = counter("probes", "Probes finished and stored.", "outcome")
        self.probe_duration = timer("probe_duration", "Time to fetch one target.")
        self.refreshes = counter("refreshes", "Requests to probe now that were served.", "by")
        self.suspected_misses = counter(
            "suspected_misses", "Probes at which every entry was new, so some may have been missed."
        )

        # Items
        self.items = counter("items", "New items detected.", "group")
        self.items_found = counter("items_found", "New items, by what caused their probe.", "by")
        self.detection_delay = timer(
            "detection_delay",
            "Time from an item's publication to its detection.",
            "group",
            "basis",
            buckets=_DELAY_BUCKETS,
        )
        self.items_held_back = counter(
            "items_held_back", "New items that a target's `match` or `exclude` did not announce."
        )
        self.backfilled_entries = counter(
            "backfilled_entries", "Old entries that appeared late, and were stored as baseline."
        )
        self.missed_pings = counter(
            "missed_pings", "New items of subscribed targets that no ping led to."
        )

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"monitor_{name}", meaning, labels, registry=self.registry)

    def _timer(
        self, name: str, meaning: str, *labels: str, buckets: Sequence[float] = _DURATION_BUCKETS
    ) -> Histogram:
        name = f"monitor_{name}_seconds"
        return Histogram(name, meaning, labels, buckets=buckets, registry=self.registry)

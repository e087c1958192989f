"""Join the WebSub subscriber to the active targets, the metrics and the HTTP server."""

from collections.abc import Iterator
from functools import partial
from random import Random

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from monitor.clock import Clock
from monitor.fetching.fetchers import Fetchers
from monitor.probe.values import ActiveTarget, ProbeResult
from monitor.service.status import DaemonStatus
from monitor.websub import PingResult, Subscriber, callback_routes


class PushService(Collector):
    """It is the `TargetListener` of the active targets."""

    def __init__(
        self, url: str, status: DaemonStatus, fetchers: Fetchers, clock: Clock, rng: Random
    ) -> None:
        database = status.membership.lease.database
        self._status = status
        pings = status.metrics.counter("websub_pings", "Pings from hubs.", "result")
        self._pings = {result: pings.labels(result.value) for result in PingResult}
        self.routes = callback_routes(database, clock.now, self._on_ping)
        self.subscriber = Subscriber(
            url,
            database,
            fetchers.post_form,
            clock.now,
            rng,
            on_live=status.targets.set_subscribed,
            reported=partial(status.failures.reported, "websub"),
        )

    def added(self, active: ActiveTarget) -> None:
        self.subscriber.watch(active.id, active.target, active.state.hub, active.state.topic)

    def retired(self, active: ActiveTarget) -> None:
        self.subscriber.unwatch(active.id)

    def probed(self, result: ProbeResult) -> None:
        before, after = result.before, result.after
        if (before.hub, before.topic) != (after.hub, after.topic):
            self.added(result.active)
        if after.hub and (result.new or not result.urgent):  # or its round is still going on
            self.subscriber.probed(result.active.id, result.pinged, bool(result.new))

    def collect(self) -> Iterator[Metric]:
        meaning = "This replica's subscriptions to hubs."
        gauge = GaugeMetricFamily("monitor_websub_subscriptions", meaning, labels=["state"])
        for state, count in self.subscriber.counts().items():
            gauge.add_metric([state], count)
        yield gauge

    def _on_ping(self, result: PingResult) -> None:
        self._pings[result].inc()
        if result is PingResult.ACCEPTED:
            self._status.wake()

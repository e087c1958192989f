"""What the running daemon says about itself, to the web routes (as their `Live`) and the gauges."""

import asyncio
from dataclasses import dataclass, field

from prometheus_client import generate_latest

from monitor.delivery import Dispatcher
from monitor.metrics import Metrics
from monitor.probe.committer import Committer
from monitor.probe.targets import ActiveTargets
from monitor.service.failures import TaskFailures
from monitor.service.membership import Membership
from monitor.service.reloader import Reloader
from monitor.service.ticker import Ticker
from monitor.settings import Config


@dataclass(slots=True)
class DaemonStatus:
    targets: ActiveTargets
    ticker: Ticker
    committer: Committer
    membership: Membership
    dispatcher: Dispatcher
    reloader: Reloader
    metrics: Metrics
    failures: TaskFailures
    stopping: bool = False
    woken: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def config(self) -> Config:
        return self.targets.config

    def unhealthy(self) -> str | None:
        return self.ticker.stalled()

    def unready(self) -> str | None:
        if self.stopping or not self.ticker.enabled:
            return "stopping" if self.stopping else "starting"
        return self.committer.trouble or self.membership.trouble or self.unhealthy()

    def exposition(self) -> bytes:
        return generate_latest(self.metrics.registry)

    def budget_in_use(self) -> float:
        return self.ticker.budget_in_use()

    def reload_error(self) -> str | None:
        return self.reloader.error

    def failed_tasks(self) -> dict[str, str | None]:
        """Each background task, with the cause if its last run failed."""
        deliveries = self.dispatcher.failures()
        return self.failures.causes | {"delivery": next(iter(deliveries.values()), None)}

    def wake(self) -> None:
        """A request to probe now has been stored: look for it at once."""
        self.woken.set()

"""What the running daemon says about itself, for the web routes and the gauges."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass, field

from prometheus_client import generate_latest

from monitor.delivery import Dispatcher
from monitor.errors import MonitorError
from monitor.metrics import Metrics
from monitor.probe.committer import Committer
from monitor.probe.targets import ActiveTargets
from monitor.service.membership import Membership
from monitor.service.reloader import Reloader
from monitor.service.ticker import Ticker
from monitor.settings import Config

log = logging.getLogger("monitor")


class TaskFailures:
    """Logs and counts the failures of background tasks, and keeps each until the task succeeds."""

    def __init__(self, metrics: Metrics) -> None:
        self._count = metrics.task_failures
        self.causes: dict[str, str | None] = {}  # by task; None when its last run succeeded

    @contextlib.contextmanager
    def reported(self, task: str) -> Iterator[None]:
        """Wrap one run of a task, so that an error ends only that run."""
        count = self._count.labels(task)
        try:
            yield
        except Exception as error:
            count.inc()
            cause = cause_of(error)
            if not self.causes.get(task):
                fields, bug = {"task": task, "error": cause}, not isinstance(error, MonitorError)
                log.error("background task failed", extra=fields, exc_info=bug)
            self.causes[task] = cause
        else:
            if self.causes.get(task):
                log.info("background task works again", extra={"task": task})
            self.causes[task] = None


@dataclass(slots=True)
class DaemonStatus:
    """The daemon's parts, and what they say together. It implements the web routes' `Live`."""

    targets: ActiveTargets
    ticker: Ticker
    committer: Committer
    membership: Membership
    dispatcher: Dispatcher
    reloader: Reloader
    metrics: Metrics
    failures: TaskFailures
    stopping: bool = False
    refresh_stored: asyncio.Event = field(default_factory=asyncio.Event)

    @property
    def config(self) -> Config:
        return self.targets.config

    def unhealthy(self) -> str | None:
        return self.ticker.stalled()

    def unready(self) -> str | None:
        if self.stopping:
            return "stopping"
        if not self.ticker.enabled:
            return "starting"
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
        """Have the refreshes read at once, because one has just been stored."""
        self.refresh_stored.set()


def cause_of(error: Exception) -> str:
    """Text to show for an error. Only our own errors' messages are known to be free of secrets."""
    if isinstance(error, MonitorError):
        return str(error)
    return f"internal error: {type(error).__name__}"

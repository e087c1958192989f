"""What the daemon's loops share, wired together."""

import asyncio
import contextlib
import logging
import os
from collections.abc import Iterator
from random import Random

import numpy as np

from monitor.clock import Clock
from monitor.delivery.dispatcher import Dispatcher
from monitor.errors import MonitorError
from monitor.fetching.fetchers import Fetchers
from monitor.metrics import Metrics
from monitor.probe.committer import Committer
from monitor.probe.parsing import Parser
from monitor.probe.prober import MemoryReader, Prober
from monitor.probe.record import Recorder
from monitor.probe.targets import ActiveTargets
from monitor.service.membership import Membership
from monitor.service.systemd import Systemd
from monitor.settings import Config
from monitor.storage.replicas import Lease

log = logging.getLogger("monitor")


class Parts:
    def __init__(
        self, config: Config, lease: Lease, clock: Clock, fetchers: Fetchers, parser: Parser
    ) -> None:
        self.clock, self.fetchers, self.database = clock, fetchers, lease.database
        self.loaded = False  # whether the targets have been loaded, so that probing can start
        self.reload_error: str | None = None  # why the config was refused when it was last read
        self.reconcile_needed = asyncio.Event()
        self.refresh_stored = asyncio.Event()
        self._task_errors: dict[str, str | None] = {}

        self.rng = rng = Random()
        self.metrics = metrics = Metrics()
        self.recorder = Recorder(metrics)
        self.systemd = Systemd(os.environ)
        self.dispatcher = Dispatcher()
        self.membership = Membership(lease, metrics, rng, self.reconcile_needed.set)
        self.targets = targets = ActiveTargets(
            config, clock, np.random.default_rng(), self.reconcile_needed.set
        )
        self.committer = Committer(
            targets, lambda: self.membership.lease, self.dispatcher.wake, metrics, rng
        )
        memories = MemoryReader(self.database)
        self.prober = Prober(
            targets, fetchers, parser, memories, self.committer, self.recorder, clock, rng
        )

    @contextlib.contextmanager
    def reported(self, task: str) -> Iterator[None]:
        """Wrap one run of a background task, so that an error is reported and ends only the run."""
        failures = self.metrics.task_failures.labels(task)
        try:
            yield
        except Exception as error:
            failures.inc()
            cause = cause_of(error)
            if not self._task_errors.get(task):
                fields, bug = {"task": task, "error": cause}, not isinstance(error, MonitorError)
                log.error("background task failed", extra=fields, exc_info=bug)
            self._task_errors[task] = cause
        else:
            if self._task_errors.get(task):
                log.info("background task works again", extra={"task": task})
            self._task_errors[task] = None

    def task_errors(self) -> dict[str, str | None]:
        """Each background task, with the cause if its last run failed."""
        deliveries = self.dispatcher.failures()
        return self._task_errors | {"delivery": next(iter(deliveries.values()), None)}


def cause_of(error: Exception) -> str:
    """Text to show for an error. Only our own errors' messages are known to be free of secrets."""
    if isinstance(error, MonitorError):
        return str(error)
    return f"internal error: {type(error).__name__}"

"""Failures of background tasks: each is logged, counted, and shown until the task succeeds."""

import contextlib
import logging
from collections.abc import Iterator

from monitor.errors import MonitorError
from monitor.metrics import Metrics

log = logging.getLogger("monitor")


def cause_of(error: Exception) -> str:
    """Only our own errors are known to be free of secrets."""
    if isinstance(error, MonitorError):
        return str(error)
    return f"internal error: {type(error).__name__}"


class TaskFailures:
    def __init__(self, metrics: Metrics) -> None:
        self._count = metrics.counter("task_failures", "Failed runs of background tasks.", "task")
        self.causes: dict[str, str | None] = {}  # by task; None when its last run succeeded

    @contextlib.contextmanager
    def reported(self, task: str) -> Iterator[None]:
        """Put it around one run of a task. An error ends only that run."""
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

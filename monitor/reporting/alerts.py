"""What is wrong with the installation as a whole, rather than with one target."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from monitor.reporting.overview import Overview
from monitor.reporting.wording import counted, relative
from monitor.storage.outbox import StuckMessages, read_stuck
from monitor.storage.replica_status import ReplicaStatus
from monitor.storage.reports import Reports


class Alert(NamedTuple):
    headline: str
    detail: str = ""
    severe: bool = True  # False for advice


async def read_alerts(
    reports: Reports, overview: Overview, first: Iterable[Alert] = ()
) -> list[Alert]:
    """The severe ones first. What several replicas report is given once."""
    alerts = [*first]
    if overview.replicas and (unowned := overview.unowned()):
        alerts.append(Alert(f"No replica owns {counted(unowned, 'target')}."))
    for replica in overview.replicas:
        alerts += _of_replica(replica.status)
    alerts += (_of_messages(each, overview.now) for each in await read_stuck(reports.database))
    return sorted(dict.fromkeys(alerts), key=lambda alert: not alert.severe)


def config_refused(error: str) -> Alert:
    return Alert("The config was refused; the previous one still runs.", error)


def _of_replica(status: ReplicaStatus) -> Iterator[Alert]:
    if status.reload_error:
        yield config_refused(status.reload_error)
    for failure in status.failed_tasks:
        yield Alert("A background task is failing.", failure)
    if not status.on_target:
        yield Alert("The delay goal or the spend cannot be kept.", status.explanation or "", False)
    for warning in status.warnings:
        yield Alert("Warning:", warning, severe=False)


def _of_messages(stuck: StuckMessages, now: float) -> Alert:
    counts = ((stuck.waiting, "stuck"), (stuck.set_aside, "set aside"))
    parts = " and ".join(f"{counted(count, 'message')} {word}" for count, word in counts if count)
    detail = (
        f"The oldest was queued {relative(stuck.oldest_created, now)}. Last error: {stuck.error}"
    )
    return Alert(f"Destination {stuck.destination} has {parts}.", detail)

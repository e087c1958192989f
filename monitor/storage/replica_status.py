"""What a running daemon says about itself.

It is kept as JSON in the daemon's row of `replicas`, so that `monitor status` and the pages of
every replica show the same. Rates are probes a second, for this replica alone.
"""

import json
from dataclasses import asdict, dataclass, fields

from monitor.storage.lease import Lease
from monitor.storage.tables import replicas


@dataclass(frozen=True, slots=True)
class ReplicaStatus:
    warnings: tuple[str, ...] = ()  # about the config, such as a cadence that cannot be kept
    failed_tasks: tuple[str, ...] = ()  # "task: cause", for each that is failing now
    reload_error: str | None = None  # why the config file was last refused
    spend: float | None = None  # measured
    planned_spend: float | None = None
    expected_delay: float | None = None  # seconds
    binding: str | None = None  # what limits the delay, as the scheduler names it
    explanation: str | None = None  # the same in a sentence
    on_target: bool = True  # False while `delay_goal` is missed or `spend` is exceeded
    baseline_seconds: float | None = None  # until every target has had its first probe

    def encode(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def decode(cls, text: str | None) -> "ReplicaStatus":
        """Skips unknown keys, which a replica of a later release may write."""
        stored = json.loads(text or "{}")
        known = {each.name: stored[each.name] for each in fields(cls) if each.name in stored}
        for name, value in known.items():
            known[name] = tuple(value) if isinstance(value, list) else value
        return cls(**known)


async def write_status(lease: Lease, status: ReplicaStatus) -> None:
    async with lease.database.write() as connection:
        mine = replicas.update().where(replicas.c.id == lease.id)
        await connection.execute(mine.values(status=status.encode()))

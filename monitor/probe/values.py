"""A target being watched, and a probe's result on its way to the database."""

from dataclasses import dataclass

from monitor.fetching.hosts import Host
from monitor.scheduling import Estimate, Learned, Observation, Terms
from monitor.storage.values import ItemRow, TargetState
from monitor.target import Kind, Target


@dataclass(slots=True, eq=False)
class ActiveTarget:
    """`state` and `model` are always what has committed."""

    id: int
    target: Target
    host: Host
    state: TargetState
    model: bytes | None
    retired: bool = False  # edited, removed or handed over; a probe still under way is void
    early_retries: int = 0  # in this run of failures

    @property
    def kind(self) -> Kind:
        return Kind(self.state.kind) if self.state.kind else self.target.reading.kind

    @property
    def terms(self) -> Terms:
        target = self.target
        intervals = (target.min_interval, target.max_interval)
        return Terms(target.weight, target.rate, *intervals, self.host.number)

    @property
    def learned(self) -> Learned:
        return Learned(self.state.count, self.state.watched, self.state.last_success, self.model)


@dataclass(slots=True)
class ProbeResult:
    """What one probe would change. The scheduler's estimates are added at the commit."""

    active: ActiveTarget
    before: TargetState  # the result is void unless this is still the target's state
    after: TargetState
    observation: Observation | None = None  # None: nothing was learned about the rate
    memory: bytes | None = None
    items: tuple[ItemRow, ...] = ()
    urgent: bool = False
    cooldown: float | None = None  # until when the whole host is left alone
    duration: float = 0.0
    estimate: Estimate | None = None

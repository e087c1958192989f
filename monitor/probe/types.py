"""The values that the steps of a probe pass to each other."""

from dataclasses import dataclass
from typing import NamedTuple

from monitor.detection import implied_kind
from monitor.fetching.ratelimit.limiter import Host
from monitor.fetching.types import Cooldown
from monitor.probe.masking import with_secrets
from monitor.scheduling import Estimate, Observation, Terms
from monitor.storage.rows import FoundBy, Hold, ItemRow, RefreshRow, TargetState
from monitor.target import Kind, Target


@dataclass(slots=True, eq=False)
class ActiveTarget:
    """A target that this daemon watches. A probe changes it only after its result has committed."""

    id: int
    target: Target
    host: Host
    state: TargetState
    model: bytes | None  # the scheduler's, as stored
    retired: bool = False  # edited, removed or handed over, so a running probe's result is dropped
    early_retries: int = 0  # times that its back-off was cut short since its last success
    rechecks: int = 0  # probes in a row that left a change unconfirmed
    refresh: RefreshRow | None = None  # a request to probe it now that has not been served yet
    last_refresh: RefreshRow | None = None  # the last request that was served
    subscribed: bool = False  # its hub has confirmed a subscription
    slow: bool = False  # as `next_probe.is_slow` says of its state

    @property
    def kind(self) -> Kind:
        """What an `auto` target has settled on; otherwise what its settings say or imply."""
        if self.state.kind and self.target.reading.kind is Kind.AUTO:
            return Kind(self.state.kind)
        return implied_kind(self.target.reading)

    @property
    def follow_url(self) -> str | None:
        """Where the next probe goes, if not to the configured URL."""
        return self.state.follow_url and with_secrets(self.target, self.state.follow_url)

    @property
    def terms(self) -> Terms:
        target = self.target
        return Terms(
            weight=target.weight,
            rate=target.rate,
            min_interval=target.min_interval,
            max_interval=target.max_interval,
            host=self.host.number,
            host_gap=self.host.limiter.limit.gap,
            hub=self.state.hub if self.subscribed else None,
            mean_delay=target.mean_delay,
            health=target.reading.kind is Kind.HEALTH,
            slow=self.slow,
        )


class NextProbe(NamedTuple):
    """When a target is next due. The rules that give one are in `next_probe`."""

    at: float = 0.0  # the earliest time; 0 leaves it to the scheduler alone
    urgent: bool = False  # it goes before other targets, and ignores `min_interval`
    reason: Hold | None = None  # why it has to wait, for the target's status


@dataclass(slots=True)
class ProbeResult:
    """What one probe would change. It is committed whole or dropped whole."""

    active: ActiveTarget
    before: TargetState  # the result is dropped unless this is still the target's state
    after: TargetState
    next_probe: NextProbe
    duration: float
    refresh: RefreshRow | None  # the request that led to the probe
    cooldown: Cooldown | None  # that the answer began for the target's host
    observation: Observation | None = None  # None if the probe says nothing about the rate
    memory: bytes | None = None  # None if it has not changed
    items: tuple[ItemRow, ...] = ()
    recheck: bool = False  # a change awaits confirmation
    estimate: Estimate | None = None  # the scheduler's, added at the commit

    @property
    def new(self) -> list[ItemRow]:
        return [item for item in self.items if not item.baseline]

    @property
    def served(self) -> RefreshRow | None:
        """The refresh that this probe completes. It stays open while urgent probes follow."""
        return None if self.next_probe.urgent else self.refresh

    @property
    def pinged(self) -> bool:
        return self.refresh is not None and self.refresh.found_by is FoundBy.PUSH

"""A target being watched, and a probe's result on its way to the database."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

from monitor.detection import implied_kind
from monitor.fetching.hosts import Host
from monitor.fetching.values import Rest
from monitor.probe.masking import with_secrets
from monitor.scheduling import Estimate, Learned, Observation, Terms
from monitor.storage.values import FoundBy, ItemRow, RefreshRow, TargetState
from monitor.target import Kind, Target

_shared_terms = lru_cache(maxsize=1024)(Terms)  # the targets of one host mostly have the same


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
    rechecks: int = 0  # probes in a row that left a change unconfirmed
    refresh: RefreshRow | None = None  # a request to probe it now, until that has been done
    last_refresh: RefreshRow | None = None  # the last request that was served
    subscribed: bool = False  # its hub has confirmed a subscription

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
        return _shared_terms(
            weight=target.weight,
            rate=target.rate,
            min_interval=target.min_interval,
            max_interval=target.max_interval,
            host=self.host.number,
            host_gap=self.host.pace.limit.gap,
            hub=self.state.hub if self.subscribed else None,
        )

    @property
    def learned(self) -> Learned:
        return Learned(self.state.count, self.state.watched, self.state.last_success, self.model)


@dataclass(slots=True)
class ProbeResult:
    """What one probe would change."""

    active: ActiveTarget
    before: TargetState  # the result is void unless this is still the target's state
    after: TargetState
    duration: float
    refresh: RefreshRow | None  # the request that led to the probe
    rest: Rest | None  # for the target's host
    observation: Observation | None = None  # None: nothing was learned about the rate
    memory: bytes | None = None
    items: tuple[ItemRow, ...] = ()
    recheck: bool = False  # a change awaits confirmation
    urgent: bool = False  # the next probe continues this one, so it goes first
    estimate: Estimate | None = None  # the scheduler's, added at the commit

    @property
    def new(self) -> list[ItemRow]:
        return [item for item in self.items if not item.baseline]

    @property
    def served(self) -> RefreshRow | None:
        """The request that is done with once this commits."""
        return None if self.urgent else self.refresh

    @property
    def pinged(self) -> bool:
        return self.refresh is not None and self.refresh.found_by is FoundBy.PUSH


class TargetListener(Protocol):
    """Hears which targets are being probed, and of each result once it has committed."""

    def added(self, active: ActiveTarget) -> None: ...

    def retired(self, active: ActiveTarget) -> None: ...

    def probed(self, result: ProbeResult) -> None: ...


def shifted(state: TargetState, step: float) -> TargetState:
    """The state with its instants moved, after the wall clock was stepped."""
    return state._replace(
        last_body=state.last_body and state.last_body + step,
        last_probe=state.last_probe and state.last_probe + step,
        failing_since=state.failing_since and state.failing_since + step,
        not_before=state.not_before and state.not_before + step,
        last_success=state.last_success and state.last_success + step,
        down_since=state.down_since and state.down_since + step,
        reminded=state.reminded and state.reminded + step,
    )

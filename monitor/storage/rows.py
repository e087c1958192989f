"""The rows of the main tables, as values.

Most are named tuples, which go to the database driver as they are. Their fields are the names of
columns, so renaming one needs a migration.
"""

import math
import struct
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from monitor.storage.keys import access_key, key_of, reading_key, shard_of
from monitor.target import Target


class TargetConfigRow(NamedTuple):
    """What the config says about a target, with whatever may be secret hashed or masked."""

    name: str
    url: str
    host: str
    shard: int
    group_name: str
    configured_kind: str
    weight: float
    min_interval: float
    max_interval: float | None
    name_key: int
    url_key: int
    reading_key: int
    access_key: int
    identity_key: int | None = None  # of the URL without its secrets; None in legacy rows
    paused: bool = False
    named: bool = True  # False when its name is only its URL
    tls_verify: bool = True
    mean_delay: float | None = None

    @classmethod
    def of(cls, target: Target) -> "TargetConfigRow":
        url_key = key_of(target.url)
        return cls(
            target.name,
            target.shown_url,
            target.host,
            shard_of(target.host),
            target.group,
            target.reading.kind.value,
            target.weight,
            target.min_interval,
            None if math.isinf(target.max_interval) else target.max_interval,
            key_of(target.name),
            url_key,
            reading_key(target),
            access_key(target),
            key_of(target.identity_url) if target.identity_url else url_key,
            target.paused,
            target.named,
            target.access.tls_verify,
            None if math.isinf(target.mean_delay) else target.mean_delay,
        )


class Outcome(StrEnum):
    """The result of a probe that got an answer. `fetching.Fault` names the failed fetches."""

    BASELINE = "baseline"
    NEW = "new_items"
    UNCHANGED = "unchanged"
    NOT_MODIFIED = "not_modified"
    FOLLOWED = "followed"  # the answer only said where to look next
    UNREADABLE = "unreadable"


class Hold(StrEnum):
    """Why a target may not be probed before `TargetState.not_before`."""

    BACKOFF = "backoff"
    THROTTLED = "throttled"
    GONE = "gone"
    FRESH = "fresh"  # its cache headers or `ttl` say that it cannot have changed yet


class FoundBy(StrEnum):
    """What caused the probe that found an item."""

    POLL = "poll"
    PUSH = "push"
    REFRESH = "refresh"


class TargetState(NamedTuple):
    """What is known about a target from its probes."""

    revision: int = 0  # rises with every write; a write that starts from an older one is refused
    kind: str | None = None  # as `auto` decided, or as configured
    edited: bool = False  # its URL or reading changed since its memory was written
    follow_url: str | None = None  # where the next probe goes, if not to the configured URL
    etag: str | None = None
    last_modified: str | None = None
    digest: int | None = None  # a hash of the last body that was read
    last_body: float | None = None  # when a body was last received
    not_modified: int = 0  # 304s since then
    stuck: bool = False  # its validators stayed the same while its items changed
    ttl: float = 0.0  # the seconds for which the feed says that it may be cached
    last_probe: float | None = None
    outcome: str | None = None
    last_error: str | None = None  # None again after a success
    failures: int = 0  # in a row
    failing_since: float | None = None
    not_before: float = 0.0
    hold: str | None = None
    moved_to: str | None = None  # where a permanent redirect leads
    down: bool = False  # a health target's confirmed state
    overflows: int = 0  # probes at which every entry was new
    count: int = 0  # type: ignore[assignment]  # the paper's c_i; hides tuple.count
    watched: float = 0.0  # the seconds over which `count` was gathered
    last_success: float | None = None
    paper_rate: float | None = None  # π̃ per second; None stands for the paper's start, 1 a tick
    rate: float | None = None  # items a second, as the running policy estimates
    demand: float | None = None  # share = demand / Σ demand over targets that are not failing
    probe_rate: float | None = None  # planned probes a second
    probes: int = 0  # how many were ever committed
    recent: bytes | None = None  # the last few probes: see `append_probe`
    response_time: float | None = None  # of the last answer, in seconds
    resource: int | None = None  # a hash of the URL that gave the validators
    note: str | None = None  # advice to show in its status
    alternating: bool = False  # it flips between states from probe to probe
    title: str | None = None  # the title that a feed gives itself
    backfilled: int = 0  # old entries that came late and were stored as baseline
    held_back: int = 0  # new items that its `match` or `exclude` kept from being announced
    down_since: float | None = None
    down_cause: str | None = None
    reminded: float | None = None  # when it was last announced as down
    certificate_expires: float | None = None
    certificate_noticed: float | None = None  # the expiry that a notice has been sent for
    hub: str | None = None  # the WebSub hub that it advertises
    topic: str | None = None  # the URL by which that hub knows it
    pinged_items: int = 0  # items that a ping led to
    missed_pings: int = 0  # items that polling found although it had a subscription


class ItemRow(NamedTuple):
    """A `detection.Item` as it is stored, with its secrets masked."""

    target_id: int
    id: str
    title: str
    url: str | None
    summary: str | None
    published: float | None
    detected: float
    delay: float | None
    basis: str | None
    baseline: bool
    change: str = "new"  # a `detection.Change`
    diff: str | None = None
    found_by: str = "poll"  # a `FoundBy`
    announced: bool = True  # False when the target's `match` or `exclude` held it back


class MessageRow(NamedTuple):
    """A message for one destination, as it enters the outbox."""

    destination: str
    message_id: str
    payload: str
    created: float


class CooldownRow(NamedTuple):
    """A host that is left alone until some time, or is probed with a learned gap."""

    host: str
    until: float
    gap: float = 0.0  # seconds between probes, as learned from its refusals
    holds_health: bool = False  # health checks wait too


class RefreshRow(NamedTuple):
    """A request to probe a target now."""

    target_id: int
    requested: float | None  # when a user last asked
    pinged: float | None  # when a hub last did

    @property
    def found_by(self) -> FoundBy:
        return FoundBy.REFRESH if self.pinged is None else FoundBy.PUSH


@dataclass(slots=True)
class ProbeWrite:
    """All that one probe changes. It commits whole or not at all."""

    target_id: int
    state: TargetState
    memory: bytes | None = None  # None leaves the stored one, as for `model`
    model: bytes | None = None
    items: tuple[ItemRow, ...] = ()
    messages: tuple[MessageRow, ...] = ()
    cooldowns: tuple[CooldownRow, ...] = ()
    refresh: RefreshRow | None = None  # the request that was waiting when the probe started


class RecentProbe(NamedTuple):
    """One of a target's last probes. They are packed into one column, `TargetState.recent`."""

    at: float  # kept to the second
    outcome: str  # an `Outcome` or a `fetching.Fault`
    duration: float  # seconds, kept to three digits
    status: int = 0  # HTTP; 0 when there was no answer
    items: int = 0  # new ones
    found_by: str = "poll"  # what caused the probe: a `FoundBy`


PROBES_KEPT = 10
_PROBE = struct.Struct("<IeHHBB")
# These are stored by position, so add only at the end. An unlisted outcome is stored as `error`.
_OUTCOMES = (
    *("error", "baseline", "new_items", "unchanged", "not_modified", "followed", "unreadable"),
    *("timeout", "network_error", "http_error", "throttled", "gone", "refused", "limit"),
)
_CAUSES = ("poll", "push", "refresh")
_CODES = {outcome: code for code, outcome in enumerate(_OUTCOMES)}


def append_probe(recent: bytes | None, probe: RecentProbe) -> bytes:
    """Add a probe to the packed ones, and drop the oldest if there are too many."""
    packed = _PROBE.pack(
        int(probe.at) % 2**32,
        min(probe.duration, 60_000.0),
        probe.status,
        min(probe.items, 2**16 - 1),
        _CODES.get(probe.outcome, 0),
        _CAUSES.index(probe.found_by),
    )
    return packed + recent[: (PROBES_KEPT - 1) * _PROBE.size] if recent else packed


def read_probes(recent: bytes | None) -> list[RecentProbe]:
    """Unpack the probes, the newest first."""
    outcomes = dict(enumerate(_OUTCOMES))
    return [
        RecentProbe(at, outcomes.get(code, _OUTCOMES[0]), duration, status, items, _CAUSES[cause])
        for at, duration, status, items, code, cause in _PROBE.iter_unpack(recent or b"")
    ]

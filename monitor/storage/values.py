"""Rows as values. The hot ones are named tuples, which go to the driver as they are."""

import hashlib
import math
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from monitor.target import Access, Reading, Target

SHARDS = 256  # Replicas must agree on it, and it is stored in every target's row.


def key_of(text: str) -> int:
    """A 64-bit hash that is the same in every process and release."""
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, signed=True)


def shard_of(name: str) -> int:
    """The shard of a host or a destination."""
    return key_of(name) % SHARDS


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

    @classmethod
    def of(cls, target: Target) -> "TargetConfigRow":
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
            key_of(target.url),
            _reading_key(target.reading),
            _access_key(target.access, target.reading),
        )


@lru_cache(maxsize=256)
def _reading_key(reading: Reading) -> int:
    """Covers what decides which entries a document has. Stored: new settings must not move it."""
    fields = reading.fields and (reading.fields.id, reading.fields.title, reading.fields.url)
    parts = (reading.select, reading.items, reading.ignore, reading.ignore_patterns, fields)
    return key_of(repr((reading.kind.value, *parts)))


@lru_cache(maxsize=256)
def _access_key(access: Access, reading: Reading) -> int:
    """Covers every other setting. A change costs only the validators and any back-off."""
    return key_of(repr((access, access.headers, access.proxy, reading)))


class Outcome(StrEnum):
    """How a probe that got an answer ended. `fetching.Fault` names the others."""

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
    FRESH = "fresh"  # by its cache headers or ttl


class TargetState(NamedTuple):
    """What probes have taught about a target."""

    revision: int = 0  # rises with every write; a write from an older one is refused
    kind: str | None = None  # what it settled on
    edited: bool = False  # its URL or reading changed since its memory was written
    follow_url: str | None = None  # where the next probe goes, if not to the configured URL
    etag: str | None = None
    last_modified: str | None = None
    digest: int | None = None  # of the last body examined
    last_body: float | None = None  # when a body last came
    not_modified: int = 0  # 304s since then
    stuck: bool = False  # its validators stayed the same while its items changed
    ttl: float = 0.0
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
    watched: float = 0.0
    last_success: float | None = None
    paper_rate: float | None = None  # π̃ per second; None stands for the paper's start, 1 a tick
    rate: float | None = None  # what the running policy believes
    demand: float | None = None  # share = demand / Σ demand over targets that are not failing


class ItemRow(NamedTuple):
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


class MessageRow(NamedTuple):
    """A message for one destination, as it enters the outbox."""

    destination: str
    message_id: str
    payload: str
    created: float


@dataclass(slots=True)
class ProbeWrite:
    """All that one probe changes. It commits whole or not at all."""

    target_id: int
    state: TargetState
    memory: bytes | None = None  # None: as it was
    model: bytes | None = None
    items: tuple[ItemRow, ...] = ()
    messages: tuple[MessageRow, ...] = ()
    cooldown: tuple[str, float] | None = None  # a host, and until when

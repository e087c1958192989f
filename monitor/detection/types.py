"""What detection takes and gives. All of it can be pickled, to cross into a worker process."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from monitor.target import Kind

TITLE_LENGTH = 500  # the most characters in an item's title


@dataclass(frozen=True, slots=True)
class Document:
    """The answer to one probe."""

    url: str  # as requested
    base_url: str  # after redirects, for relative links
    body: bytes
    received: float  # Unix seconds on our clock
    status: int = 200  # 304 only for a sitemap; 0 if a health target gave no answer
    content_type: str = ""
    clock_offset: float = 0.0  # the server's clock minus ours
    etag: str | None = None
    last_modified: str | None = None
    error: str | None = None  # why there was no answer
    links: tuple[tuple[str, str], ...] = ()  # from Link headers: the relation, and an absolute URL
    secrets: tuple[str, ...] = field(default=(), repr=False)  # must never reach the memory


@dataclass(frozen=True, slots=True)
class PreviousState:
    """What earlier probes of the target have stored."""

    memory: bytes | None = None  # None before the first finding
    kind: Kind | None = None  # what the target settled on; None at first and after an edit
    last_success: float | None = None
    edited: bool = False  # the URL or the reading changed since `memory` was written


class Basis(StrEnum):
    """Whether a delay was measured from the item's date, or estimated from the probes' times."""

    PUBLISHED = "published"
    ESTIMATED = "estimated"


class Change(StrEnum):
    NEW = "new"  # an entry that was not there before
    CHANGED = "changed"  # a page or a value
    UPDATED = "updated"  # a known entry
    DOWN = "down"
    UP = "up"


class Item(NamedTuple):  # several times cheaper than a dataclass to make and to pickle
    """One thing to report. All of its text is printable, and limited in length."""

    id: str
    title: str
    url: str | None
    published: float | None  # Unix seconds, when a date could be read at all
    summary: str | None = None  # the start of a description or a diff, or why a target is down
    delay: float | None = None  # None in a baseline
    basis: Basis | None = None
    change: Change = Change.NEW
    diff: str | None = None  # the whole diff, up to 64 kB


@dataclass(frozen=True, slots=True)
class Follow:
    """The address for the next probe: an advertised feed, a next page or a sitemap's file."""

    url: str  # empty for the configured address
    etag: str | None = None
    last_modified: str | None = None
    urgent: bool = True  # probe it soon, without waiting for `min_interval`


@dataclass(frozen=True, slots=True)
class Finding:
    """What one document showed, compared with the memory."""

    kind: Kind
    memory: bytes | None  # None if it has not changed
    new: tuple[Item, ...] = ()  # oldest first
    baseline: tuple[Item, ...] = ()  # remembered, but not counted, timed or announced
    history: tuple[float, ...] = ()  # the baseline's exact publication times, to estimate a rate
    overflowed: bool = False  # every entry was new, so others may have scrolled off
    fresh_for: float = 0.0  # RSS ttl, in seconds
    follow: Follow | None = None  # None to probe the same address again
    discovery_only: bool = False  # the document had no items, and only said where to look
    down: bool = False  # a health target's confirmed state
    recheck: bool = False  # examine the next answer soon, even if it is the same
    down_cause: str | None = None  # why it is down
    note: str | None = None  # one line of advice for the status; it replaces the last one
    alternating: bool = False  # the target flips from probe to probe, so changes are held back
    moved_to: str | None = None  # the new address that the document itself names
    title: str | None = None  # a feed's own
    hubs: tuple[str, ...] = ()  # the WebSub hubs that the document names
    topic: str | None = None  # its own address, as those hubs know it
    backfilled: int = 0  # old entries that appeared late, and are in `baseline`


class DetectionError(Exception):
    """The document cannot be read as its kind. The message is one line naming the cause."""


class LimitExceeded(DetectionError):
    """The document is past a limit, which the message names."""


class CutOff(DetectionError):
    """The document is JSON that ends too early, and not some other kind of text."""


@dataclass(frozen=True, slots=True)
class ExplainedItem:
    item: Item
    identity: str  # what tells it from the others, such as "id" or "link"
    raw_date: str | None  # as the document wrote it
    date_reading: str  # how that was read, such as "exact" or "no time zone"


@dataclass(frozen=True, slots=True)
class Explanation:
    """How one document is read when nothing is remembered, for `monitor probe` and `add`."""

    kind: Kind
    why: str
    items: tuple[ExplainedItem, ...] = ()  # in the document's order
    feeds: tuple[str, ...] = ()  # the addresses that a page advertises
    files: tuple[str, ...] = ()  # the addresses in a sitemap index
    text: str | None = None  # what would be watched, for a page or a value
    notes: tuple[str, ...] = ()  # advice, a line each
    title: str | None = None  # a feed's own

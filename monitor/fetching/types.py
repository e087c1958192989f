"""What a fetch takes and gives."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class Validators:
    """A document's ETag and Last-Modified, with one character for each byte that was sent."""

    etag: str | None = None
    last_modified: str | None = None
    # Identifies the URL that gave them, because only that URL gets them back. None if unknown.
    resource: int | None = field(default=None, compare=False)
    no_cache: bool = False  # ask the caches on the way to check with the origin


NO_VALIDATORS = Validators()


@dataclass(frozen=True, slots=True)
class Hop:
    """One redirect."""

    status: int
    shown_url: str  # where it led, with secrets masked


class Quota(NamedTuple):
    """What a server's rate-limit headers say."""

    remaining: int  # requests
    resets_in: float | None  # seconds


class Response(NamedTuple):
    """A whole answer: 2xx or 304, or any status for a health target."""

    url: str  # after redirects; may hold secrets
    status: int
    body: bytes  # decompressed
    content_type: str  # the whole header, charset included; may be empty
    validators: Validators  # after a 304, the old ones with any that the answer updated
    fresh_for: float = 0.0  # seconds, by max-age or Expires, minus Age; not capped
    clock_offset: float = 0.0  # the server's clock minus ours; 0 unless it is clearly off
    hops: tuple[Hop, ...] = ()
    links: tuple[tuple[str, str], ...] = ()  # from Link headers: rel in lower case, absolute URL
    certificate_expires: float | None = None  # Unix time; None without https
    crawl_delay: float | None = None  # from robots.txt; None if that was not consulted
    quota: Quota | None = None


class Fault(StrEnum):
    """Why a fetch failed. The values are `outcome` labels."""

    TIMEOUT = "timeout"
    NETWORK = "network_error"  # DNS, connection, TLS, a cut-off body
    HTTP = "http_error"
    THROTTLED = "throttled"  # 429, or 403 or 503 with Retry-After or a used-up quota
    GONE = "gone"  # 410
    REFUSED = "refused"  # by us: the trust rule or robots.txt
    LIMIT = "limit"


@dataclass(frozen=True, slots=True)
class Failure:
    fault: Fault
    message: str  # one printable line that names the cause, free of secrets
    status: int | None = None
    retry_after: float | None = None  # seconds as the server asked; not capped
    hops: tuple[Hop, ...] = ()
    certificate_expires: float | None = None
    crawl_delay: float | None = None


@dataclass(frozen=True, slots=True)
class Cooldown:
    """A time for which some hosts are left alone, and the gap to keep afterwards."""

    hosts: tuple[str, ...]
    seconds: float
    throttled: bool  # the host refused the probe, so the failure is not the target's
    gap: float = 0.0  # seconds, learned from refusals; 0 if there is no sign of a limit
    holds_health: bool = False  # health checks wait too

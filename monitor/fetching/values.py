"""What a fetch takes and gives."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, Protocol

from monitor.fetching.memory import Reservation
from monitor.target import Kind, Target


@dataclass(frozen=True, slots=True)
class Validators:
    """As the server sent them, in a form that both databases store."""

    etag: str | None = None
    last_modified: str | None = None
    # Stands for the URL that gave them, which alone gets them back. None if that is not known.
    resource: int | None = field(default=None, compare=False)
    no_cache: bool = False  # ask the caches on the way to check with the origin


NO_VALIDATORS = Validators()


@dataclass(frozen=True, slots=True)
class Hop:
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
    validators: Validators  # after a 304: those sent, updated by those received
    fresh_for: float = 0.0  # seconds, by max-age or Expires, less Age; not capped
    clock_offset: float = 0.0  # the server's clock less ours; 0 unless it is clearly off
    hops: tuple[Hop, ...] = ()
    links: tuple[tuple[str, str], ...] = ()  # from Link headers: rel in lower case, absolute URL
    certificate_expires: float | None = None  # https: Unix time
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


class Fetcher(Protocol):
    async def fetch(
        self,
        target: Target,
        validators: Validators = NO_VALIDATORS,
        url: str | None = None,
        kind: Kind | None = None,
        reservation: Reservation | None = None,
    ) -> Response | Failure:
        """Fetch the target, or a `url` that its content supplied. Only cancellation is raised.

        `kind` is what an `auto` target has settled on. The body is counted in `reservation`.
        """


@dataclass(frozen=True, slots=True)
class Rest:
    """A time for which some hosts are left alone, and the pace at which they go on."""

    hosts: tuple[str, ...]
    seconds: float
    throttled: bool  # the answer that led to it was a refusal, and no fault of its target
    gap: float = 0.0  # learned from refusals; 0 if there is no sign of a limit
    holds_health: bool = False  # health checks wait too

"""What a fetch takes and gives."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from monitor.fetching.memory import Reservation
from monitor.target import Kind, Target


@dataclass(frozen=True, slots=True)
class Validators:
    """As the server sent them, in a form that both databases store."""

    etag: str | None = None
    last_modified: str | None = None
    resource: int | None = None  # a hash of the URL that gave them; None if that is not known


NO_VALIDATORS = Validators()


@dataclass(frozen=True, slots=True)
class Hop:
    status: int
    shown_url: str  # where it led, with secrets masked


@dataclass(frozen=True, slots=True)
class Response:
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


class Fault(StrEnum):
    """Why a fetch failed. The values are `outcome` labels."""

    TIMEOUT = "timeout"
    NETWORK = "network_error"  # DNS, connection, TLS, a cut-off body
    HTTP = "http_error"
    THROTTLED = "throttled"  # 429, or 503 with Retry-After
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
    """A time for which some hosts are left alone."""

    hosts: tuple[str, ...]
    seconds: float
    throttled: bool  # the answer that led to it was a refusal, and no fault of its target

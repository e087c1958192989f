"""A target, as the rest of the program sees it once the config is read.

These values cross into worker processes, so they stay plain and picklable. Targets with equal
settings share one `Access` and one `Reading`, which keeps 100,000 of them small.
"""

from dataclasses import dataclass, field, fields
from enum import StrEnum
from operator import attrgetter

MASK = "***"


class Kind(StrEnum):
    AUTO = "auto"
    FEED = "feed"
    PAGE = "page"
    JSON = "json"
    SITEMAP = "sitemap"
    HEALTH = "health"


@dataclass(frozen=True, slots=True)
class Limits:
    """What one probe may cost."""

    body: int = 128 * 2**20  # bytes, after decompression
    redirects: int = 10
    entries: int = 200_000  # in one document
    parse_time: float = 60.0
    identities: int = 20_000  # remembered per target, beyond those in its documents now


@dataclass(frozen=True, slots=True)
class Access:
    """How a target is fetched."""

    timeout: float = 20.0
    # Credentials are already an Authorization header here. All stay with the target's origin.
    headers: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    user_agent: str | None = None
    # None: the usual environment variables decide. Empty: never use a proxy.
    proxy: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    robots: bool = True
    cache_hints: bool = True


@dataclass(frozen=True, slots=True)
class Fields:
    """Where the parts of a JSON item are: a key, a dotted path or a JSONPath from the item."""

    id: str | None = None
    title: str | None = None
    url: str | None = None
    published: str | None = None


@dataclass(frozen=True, slots=True)
class Reading:
    """How a target's documents become items."""

    kind: Kind = Kind.AUTO
    select: str | None = None  # CSS for a page, JSONPath for json
    items: str | None = None  # page: CSS; each match is an item
    ignore: tuple[str, ...] = ()  # page: CSS
    ignore_patterns: tuple[str, ...] = ()  # page: regular expressions
    fields: Fields | None = None
    timezone: str | None = None  # IANA name, for dates that state no zone
    expect_status: tuple[int, ...] = ()  # health: empty means any 2xx
    expect_body: str | None = None  # health: a regular expression
    confirmations: int = 1  # health: probes in a row that must agree on a change


@dataclass(frozen=True, slots=True)
class Target:
    name: str  # never holds a secret
    url: str = field(repr=False)  # ASCII, ready to send as it is; may hold secrets in its query
    shown_url: str  # for logs, labels, pages and the database
    host: str  # lower case, with the port unless it is the scheme's own
    group: str = "default"
    weight: float = 1.0
    rate: float | None = None  # stated by the operator, in items a second
    min_interval: float = 60.0
    max_interval: float = 86400.0  # inf: none
    access: Access = Access()
    reading: Reading = Reading()
    secrets: tuple[str, ...] = field(default=(), repr=False)

    def __reduce__(self) -> tuple[object, ...]:
        return Target, _values(self)  # several times faster than a dataclass's own way

    def scrub(self, text: str) -> str:
        """Mask this target's secrets, which its server may echo in links and errors."""
        for secret in self.secrets:
            text = text.replace(secret, MASK)
        return text


_values = attrgetter(*(each.name for each in fields(Target)))

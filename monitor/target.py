"""A target, as the rest of the program sees it once the config is read.

These values cross into worker processes, so they stay plain and picklable. Targets with equal
settings share one `Access` and one `Reading`, which keeps 100,000 of them small.
"""

from dataclasses import dataclass, field, fields
from enum import StrEnum
from functools import lru_cache
from operator import attrgetter
from typing import Any

from monitor.text import mask


class Kind(StrEnum):
    AUTO = "auto"
    FEED = "feed"
    PAGE = "page"
    JSON = "json"
    SITEMAP = "sitemap"
    HEALTH = "health"


@dataclass(frozen=True, slots=True)
class Traits:
    """How a kind differs from the others outside detection."""

    keys: frozenset[str] = frozenset()  # its config keys, beyond those that every kind has
    accept: str = "*/*"
    obeys_robots: bool = False
    any_answer: bool = False  # any status, and silence too, is read instead of failing the probe
    rereads: bool = False  # the same body as last time can still be news, so it is read again
    cadence: float | None = None  # seconds between probes, for a target that states no interval


def _keys(names: str) -> frozenset[str]:
    return frozenset(names.split())


_FEEDS = "application/atom+xml, application/rss+xml, application/feed+json"
_XML = "application/xml;q=0.9, text/xml;q=0.9"
_STATE = _keys("select ignore ignore_order ignore_relative_times confirmations")
_CONDITIONS = _keys("allow_empty unless above below")
_FEED = _keys("updates backfill pages")
_PAGE = _STATE | _CONDITIONS | _keys("items ignore_patterns updates render")
_JSON = _STATE | _CONDITIONS | _keys("fields embedded updates pages")
_HEALTH = _keys("expect_status expect_body expect_json confirmations remind")

TRAITS = {
    # Not plain XML: an API that offers it would settle as a page, and then answer in JSON.
    Kind.AUTO: Traits(_FEED | _PAGE | _JSON, accept=f"{_FEEDS}, */*;q=0.8"),
    Kind.FEED: Traits(_FEED, accept=f"{_FEEDS}, {_XML}, */*;q=0.8"),
    Kind.PAGE: Traits(_PAGE, obeys_robots=True),
    Kind.JSON: Traits(_JSON, accept="application/json, */*;q=0.8"),
    Kind.SITEMAP: Traits(obeys_robots=True, rereads=True),
    Kind.HEALTH: Traits(_HEALTH, any_answer=True, rereads=True, cadence=60.0),
}


@dataclass(frozen=True, slots=True)
class Limits:
    """What one probe may cost."""

    body: int = 128 * 2**20  # bytes, after decompression
    redirects: int = 10
    entries: int = 200_000  # in one document
    parse_time: float = 60.0
    identities: int = 20_000  # remembered per target, beyond those in its documents now
    parse_memory: int = 700 * 2**20  # bytes that reading one document may take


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
    method: str = "GET"
    body: bytes | None = field(default=None, repr=False)  # its Content-Type is in `headers`
    identity_body: str | None = field(default=None, repr=False)  # `body`, its secrets masked
    tls_verify: bool = True
    client_cert: str | None = None  # a PEM file, which may hold the key too
    client_key: str | None = None
    render: bool = False  # load it in a browser
    contact: str | None = None  # a URL or mail address, for the built-in User-Agent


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
    select: str | None = None  # CSS or `xpath:...` for a page, JSONPath for json
    items: str | None = None  # page: a selector; each match is an item
    ignore: tuple[str, ...] = ()  # JSON uses those that start with `$`, and a page the others
    ignore_patterns: tuple[str, ...] = ()  # page: regular expressions
    fields: Fields | None = None
    timezone: str | None = None  # IANA name, for dates that state no zone
    expect_status: tuple[int, ...] = ()  # health: empty means any 2xx
    expect_body: str | None = None  # health: a regular expression
    confirmations: int = 1  # probes in a row that must agree on a change
    updates: bool = False  # report edits of known entries
    backfill: bool = False  # feed: announce old entries that appear late
    allow_empty: bool = False  # no match, or no text, is a state and not an error
    unless: tuple[str, ...] = ()  # regular expressions that mark an answer as a block page
    ignore_order: bool = False
    ignore_relative_times: bool = False  # such as "3 minutes ago"
    embedded: str | None = None  # json: a selector for the HTML element that holds the JSON
    above: float | None = None  # report only when the selected number crosses one of these
    below: float | None = None
    pages: int = 1  # follow `next` links, up to this many pages a round
    expect_json: str | None = None  # health: a JSONPath that must match something
    # The kind is `feed` only because OPML lists the target, and may be stored as `auto`.
    from_opml: bool = False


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
    # `url` with its secrets masked, so that a renewed token is no edit. None if it has none.
    identity_url: str | None = field(default=None, repr=False)
    paused: bool = False
    match: tuple[str, ...] = ()  # regular expressions: announce only the items that match one
    exclude: tuple[str, ...] = ()  # and none that matches one of these
    remind: float = 86400.0  # health: seconds between reminders while it is down; inf: none

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, _values(self)  # several times faster than a dataclass's own way

    @property
    def named(self) -> bool:
        """False when the name is only its URL, perhaps with a hash to tell two apart."""
        return not self.name.startswith(self.shown_url)

    def scrub(self, text: str) -> str:
        """Mask this target's secrets, which its server may echo in links and errors."""
        return mask(text, self.secrets)


_values = attrgetter(*(each.name for each in fields(Target)))
_shared = lru_cache(maxsize=256)(float)


def _unpickled(*values: Any) -> Target:
    """Pickle keeps shared objects shared, except numbers: each target would get its own copies."""
    shared: list[Any] = [_shared(value) if type(value) is float else value for value in values]
    return Target(*shared)

"""A target, as the rest of the program sees it once the config is read.

Each config key of a target is a field of `Access`, `Reading` or `Target`, annotated with a `Key`.
The kinds that take the key, the stored hashes, the command-line flag and the copying of its value
into the target all follow from that field. How the value is written in the file is one line in
`config/keys/models.py`, which this module cannot import: targets are pickled for other processes,
and those must not pay for a parser.

Targets with equal settings share one `Access` and one `Reading`, which keeps 100,000 of them small.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, fields
from enum import Enum, StrEnum, auto
from functools import lru_cache
from math import inf
from operator import attrgetter
from typing import Annotated, Any, get_args, get_origin

from monitor.text import mask
from monitor.times import DAY, MINUTE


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

    accept: str = "*/*"  # the Accept header
    obeys_robots: bool = False
    any_answer: bool = False  # an error status or no answer is a result, and not a failed probe
    rereads: bool = False  # read the body even if it is the same as last time
    cadence: float | None = None  # seconds between probes, for a target that states no interval


_FEEDS = "application/atom+xml, application/rss+xml, application/feed+json"
_XML = "application/xml;q=0.9, text/xml;q=0.9"

TRAITS = {
    # `auto` does not ask for plain XML: an API that offers it would be taken for a page.
    Kind.AUTO: Traits(accept=f"{_FEEDS}, */*;q=0.8"),
    Kind.FEED: Traits(accept=f"{_FEEDS}, {_XML}, */*;q=0.8"),
    Kind.PAGE: Traits(obeys_robots=True),
    Kind.JSON: Traits(accept="application/json, */*;q=0.8"),
    Kind.SITEMAP: Traits(obeys_robots=True, rereads=True),
    Kind.HEALTH: Traits(any_answer=True, rereads=True, cadence=MINUTE),
}


class Edit(Enum):
    """What happens to a stored target when one of its keys is edited."""

    KEEP = auto()  # nothing is reset, and the new value applies from the next probe on
    # The validators and any back-off are dropped, so the document is fetched and read at once.
    # This is for a key that may cure a failure, or that changes what is remembered of a document.
    REFETCH = auto()
    # As REFETCH, and the document is a new baseline: for a key that decides what its entries are.
    BASELINE = auto()


@dataclass(frozen=True, slots=True)
class Key:
    """Marks a field as a setting that comes from the config."""

    edit: Edit
    kinds: Collection[Kind] = ()  # the kinds that take it; empty for all
    flag: bool = True  # False if it matters only over several probes, so `monitor probe` lacks it

    def is_for(self, kind: Kind) -> bool:
        """An `auto` target takes the keys of feeds, pages and JSON, as it may be any of them."""
        if not self.kinds or kind in self.kinds:
            return True
        return kind is Kind.AUTO and any(each in self.kinds for each in (_FEED, _PAGE, _JSON))


# Short names for the declarations below.
_KEEP, _REFETCH, _BASELINE = Edit.KEEP, Edit.REFETCH, Edit.BASELINE
_FEED, _PAGE, _JSON, _HEALTH = Kind.FEED, Kind.PAGE, Kind.JSON, Kind.HEALTH


@dataclass(frozen=True, slots=True)
class Access:
    """How a target is fetched."""

    timeout: Annotated[float, Key(_REFETCH)] = 20.0
    # Credentials are here as an Authorization header. All are sent only to the target's origin.
    headers: Annotated[tuple[tuple[str, str], ...], Key(_REFETCH)] = field(default=(), repr=False)
    user_agent: Annotated[str | None, Key(_REFETCH)] = None
    # None: the usual environment variables decide. Empty: never use a proxy.
    proxy: Annotated[str | None, Key(_REFETCH)] = field(default=None, repr=False)
    ca_file: Annotated[str | None, Key(_REFETCH)] = None
    robots: Annotated[bool, Key(_REFETCH)] = True
    cache_hints: Annotated[bool, Key(_REFETCH, flag=False)] = True
    method: Annotated[str, Key(_BASELINE)] = "GET"
    # Its Content-Type is in `headers`.
    body: Annotated[bytes | None, Key(_REFETCH)] = field(default=None, repr=False)
    # `body` with its secrets masked: another query makes a baseline, but a renewed token does not.
    identity_body: Annotated[str | None, Key(_BASELINE)] = field(default=None, repr=False)
    tls_verify: Annotated[bool, Key(_REFETCH)] = True
    client_cert: Annotated[str | None, Key(_REFETCH)] = None  # a PEM file, perhaps with the key
    client_key: Annotated[str | None, Key(_REFETCH)] = None
    render: Annotated[bool, Key(_BASELINE, [_PAGE])] = False  # load it in a browser
    # A URL or mail address for the built-in User-Agent. It is a top-level key in the file.
    contact: Annotated[str | None, Key(_KEEP)] = None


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

    kind: Annotated[Kind, Key(_BASELINE)] = Kind.AUTO
    # CSS or `xpath:...` for a page, and a JSONPath for JSON.
    select: Annotated[str | None, Key(_BASELINE, [_PAGE, _JSON])] = None
    items: Annotated[str | None, Key(_BASELINE, [_PAGE])] = None  # a selector for each item
    # JSON uses the expressions that start with `$`, and a page uses the others.
    ignore: Annotated[tuple[str, ...], Key(_BASELINE, [_PAGE, _JSON])] = ()
    ignore_patterns: Annotated[tuple[str, ...], Key(_BASELINE, [_PAGE])] = ()  # regular expressions
    # An edit of `published` alone only refetches, as that path identifies no item.
    fields: Annotated[Fields | None, Key(_BASELINE, [_JSON])] = None
    timezone: Annotated[str | None, Key(_REFETCH)] = None  # IANA name, for dates that state none
    expect_status: Annotated[tuple[int, ...], Key(_REFETCH, [_HEALTH])] = ()  # empty: any 2xx
    expect_body: Annotated[str | None, Key(_REFETCH, [_HEALTH])] = None  # a regular expression
    # How many probes in a row must agree on a change.
    confirmations: Annotated[int, Key(_REFETCH, [_PAGE, _JSON, _HEALTH])] = 1
    # Report edits of known entries. Their texts are remembered only while this is on, so turning
    # it on must read the document again, or the first edit would have nothing to differ from.
    updates: Annotated[bool, Key(_REFETCH, [_FEED, _PAGE, _JSON])] = False
    backfill: Annotated[bool, Key(_KEEP, [_FEED])] = False  # announce old entries that appear late
    # No match, or no text, is a state and not an error.
    allow_empty: Annotated[bool, Key(_REFETCH, [_PAGE, _JSON])] = False
    # Regular expressions that mark an answer as a block page.
    unless: Annotated[tuple[str, ...], Key(_REFETCH, [_PAGE, _JSON])] = ()
    ignore_order: Annotated[bool, Key(_BASELINE, [_PAGE, _JSON])] = False
    ignore_relative_times: Annotated[bool, Key(_BASELINE, [_PAGE, _JSON])] = False
    # A selector for the HTML element that holds the JSON.
    embedded: Annotated[str | None, Key(_BASELINE, [_JSON])] = None
    # Report only when the selected number crosses one of these two.
    above: Annotated[float | None, Key(_BASELINE, [_PAGE, _JSON])] = None
    below: Annotated[float | None, Key(_BASELINE, [_PAGE, _JSON])] = None
    pages: Annotated[int, Key(_BASELINE, [_FEED, _JSON])] = 1  # follow `next` links up to this many
    expect_json: Annotated[str | None, Key(_REFETCH, [_HEALTH])] = None  # a JSONPath to match
    # The kind is `feed` only because OPML lists the target, so it is hashed as `auto`.
    from_opml: Annotated[bool, Key(_KEEP)] = False


@dataclass(frozen=True, slots=True)
class Target:
    """One thing to watch. Its own keys are in no stored hash, so each must be `Edit.KEEP`."""

    name: str  # never holds a secret
    url: str = field(repr=False)  # ASCII, ready to send as it is; may hold secrets in its query
    shown_url: str  # for logs, labels, pages and the database
    host: str  # lower case, with the port unless it is the scheme's own
    group: Annotated[str, Key(_KEEP, flag=False)] = "default"
    weight: Annotated[float, Key(_KEEP, flag=False)] = 1.0
    rate: Annotated[float | None, Key(_KEEP, flag=False)] = None  # as stated, in items a second
    min_interval: Annotated[float, Key(_KEEP, flag=False)] = MINUTE
    max_interval: Annotated[float, Key(_KEEP, flag=False)] = DAY  # inf: none
    access: Access = Access()
    reading: Reading = Reading()
    secrets: tuple[str, ...] = field(default=(), repr=False)
    # `url` with its secrets masked, so that a renewed token is no edit. None if it has none.
    identity_url: str | None = field(default=None, repr=False)
    paused: Annotated[bool, Key(_KEEP, flag=False)] = False
    # Regular expressions. An item is announced if it matches one of `match` and none of `exclude`.
    match: Annotated[tuple[str, ...], Key(_KEEP)] = ()
    exclude: Annotated[tuple[str, ...], Key(_KEEP)] = ()
    # Seconds between reminders while it is down; inf for none.
    remind: Annotated[float, Key(_KEEP, [_HEALTH], flag=False)] = DAY
    # Its own mean delay, in place of a share of the probes; inf for none.
    mean_delay: Annotated[float, Key(_KEEP, [_FEED, _PAGE, _JSON, Kind.SITEMAP], flag=False)] = inf

    @property
    def named(self) -> bool:
        """False when the name is only its URL, perhaps with a hash to tell two apart."""
        return not self.name.startswith(self.shown_url)

    def scrub(self, text: str) -> str:
        """Mask this target's secrets, which its server may echo in links and errors."""
        return mask(text, self.secrets)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle only the values, which is several times faster than a dataclass's own way."""
        return _unpickled, _field_values(self)


@dataclass(frozen=True, slots=True)
class Limits:
    """What one probe may cost."""

    body: int = 128 * 2**20  # bytes, after decompression
    redirects: int = 10
    entries: int = 200_000  # in one document
    parse_time: float = 60.0
    identities: int = 20_000  # remembered per target, beyond those in its documents now
    parse_memory: int = 700 * 2**20  # bytes that reading one document may take


_KEY_FIELDS = [
    each
    for cls in (Access, Reading, Target)
    for each in fields(cls)
    if get_origin(each.type) is Annotated
]
KEYS: dict[str, Key] = {each.name: get_args(each.type)[1] for each in _KEY_FIELDS}
DEFAULTS: dict[str, Any] = {each.name: each.default for each in _KEY_FIELDS}


def non_default_values(*parts: Access | Reading) -> dict[str, Any]:
    """The settings of these parts of a target that are not at their defaults, by name."""
    values = {each.name: getattr(part, each.name) for part in parts for each in fields(part)}
    return {name: value for name, value in values.items() if value != DEFAULTS[name]}


_field_values = attrgetter(*(each.name for each in fields(Target)))
_shared_float = lru_cache(maxsize=256)(float)


def _unpickled(*values: Any) -> Target:
    """Share equal floats again. Pickle would give each target its own copy of every number."""
    shared: list[Any] = [_shared_float(each) if type(each) is float else each for each in values]
    return Target(*shared)

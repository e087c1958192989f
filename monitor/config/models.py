"""Every key of the config file: its type, its default and its description.

The JSON Schema for editors is generated from these models.
"""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, WithJsonSchema
from pydantic.json_schema import GenerateJsonSchema

from monitor.config import scalars
from monitor.config.addresses import Address
from monitor.config.settings import Config, Destination, HostLimit, Retention
from monitor.config.variables import Unfilled
from monitor.target import Access, Kind, Limits, Reading, Target

POLICIES = ("adaptive", "paced", "round-robin", "greedy", "memoryless", "cyclic")

_VARIABLE = {"type": "string", "pattern": r"\$\{"}
_TEXT = {"type": ["string", "number", "boolean"]}
_DURATION = {"type": ["string", "number"], "minimum": 0, "pattern": r"^[0-9.]|\$\{"}
_OFF = {"enum": [False, *scalars.OFF]}


def _read(parse: Callable[[object], object]) -> PlainValidator:
    return PlainValidator(parse)


def _shape(*options: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema(options[0] if len(options) == 1 else {"anyOf": list(options)})


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _one_or_many(written: object) -> BeforeValidator:
    return BeforeValidator(_listed, json_schema_input_type=written)


def _blank_or(parse: Callable[[object], object], blank: object) -> PlainValidator:
    return PlainValidator(lambda value: blank if value in (None, "") else parse(value))


def _header_value(value: object) -> str | None:
    return None if value in (None, "") else scalars.header_value(value)


def _count(least: int) -> WithJsonSchema:
    return _shape({"type": "integer", "minimum": least}, _VARIABLE)


Text = Annotated[str, _read(scalars.trimmed), _shape(_TEXT)]
Verbatim = Annotated[str, _read(scalars.text), _shape(_TEXT)]
Label = Annotated[str, _read(scalars.label), _shape(_TEXT)]
Url = Annotated[Address, _read(scalars.address), _shape({"type": "string"})]
Switch = Annotated[bool, _read(scalars.switch), _shape({"type": "boolean"}, _VARIABLE)]
Count = Annotated[int, _read(scalars.whole(0)), _count(0)]
Positive = Annotated[int, _read(scalars.whole(1)), _count(1)]
Duration = Annotated[float, _read(scalars.duration), _shape(_DURATION)]
Period = Annotated[float, _read(scalars.positive_duration), _shape(_DURATION)]
Lifetime = Annotated[float, _read(scalars.lifetime), _shape(_DURATION, _OFF)]
Ceiling = Annotated[float, _read(scalars.ceiling), _shape(_DURATION, _OFF)]
Size = Annotated[int, _read(scalars.size), _shape({"type": ["string", "integer"]})]
Weight = Annotated[
    float, _read(scalars.weight), _shape({"type": "number", "exclusiveMinimum": 0}, _VARIABLE)
]
Rate = Annotated[float, _read(scalars.rate), _shape({"type": "string"})]
Zone = Annotated[str, _read(scalars.timezone), _shape({"type": "string"})]
Proxy = Annotated[str, _read(scalars.proxy), _shape({"type": "string"}, _OFF)]
Statuses = Annotated[
    tuple[int, ...], _read(scalars.statuses), _shape({"type": ["integer", "string"]})
]
Listen = Annotated[tuple[str, int], _read(scalars.listen), _shape({"type": ["string", "integer"]})]
Domain = Annotated[str, _read(scalars.domain), _shape({"type": "string"})]
KindName = Annotated[
    str, _read(scalars.choice([*Kind])), _shape({"enum": [*map(str, Kind)]}, _VARIABLE)
]
Policy = Annotated[str, _read(scalars.choice(POLICIES)), _shape({"enum": [*POLICIES]}, _VARIABLE)]
Password = Annotated[str, _blank_or(scalars.text, ""), _shape(_TEXT)]
Token = Annotated[str, _read(scalars.header_value), _shape(_TEXT)]
HeaderName = Annotated[str, _read(scalars.header_name), _shape({"type": "string"})]
HeaderValue = Annotated[str | None, _read(_header_value), _shape(_TEXT, {"type": "null"})]
Texts = Annotated[list[Text], _one_or_many(Text | list[Text])]
Patterns = Annotated[list[Verbatim], _one_or_many(Verbatim | list[Verbatim])]
Labels = Annotated[list[Label], _one_or_many(Label | list[Label])]
StatusList = Annotated[list[Statuses], _one_or_many(Statuses | list[Statuses])]

_CONFIG, _LIMITS, _RETENTION, _HOST = Config(), Limits(), Retention(), HostLimit()
_TARGET, _ACCESS, _READING = Target("", "", "", ""), Access(), Reading()


def _key(description: str, default: object = None) -> Any:
    """An optional key. The default is for the schema: only `given` values are ever used."""
    return Field(default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    def given(self) -> dict[str, Any]:
        """The keys that the file has, with their values."""
        return {key: getattr(self, key) for key in self.model_fields_set}


class BasicAuth(Section):
    username: Text
    password: Password = _key("Usually ${VARIABLE} or ${file:PATH}.")


class FieldPaths(Section):
    """Each is a key, a dotted path or a JSONPath from the item."""

    id: Text = _key("What identifies the item.")
    title: Text = _key("Its title.")
    url: Text = _key("Its link.")
    published: Text = _key("When it was published.")


class Requests(Section):
    timeout: Period = _key("Total time for one request, redirects included.", _ACCESS.timeout)
    headers: dict[HeaderName, HeaderValue] = _key("Request headers; null removes a default one.")
    basic_auth: BasicAuth = _key("Sent as an Authorization header.")
    bearer_token: Token = _key("Sent as an Authorization header.")


class TargetSettings(Requests):
    group: Label = _key("A metric label and a routing key.", _TARGET.group)
    weight: Weight = _key("How many times a second of delay counts.", _TARGET.weight)
    rate: Rate = _key("The known rate of new items, such as 12/day.")
    min_interval: Duration = _key("Least time between probes.", _TARGET.min_interval)
    max_interval: Ceiling = _key("Most time between probes, or off.", _TARGET.max_interval)
    user_agent: Token = _key("Replaces the User-Agent header.")
    proxy: Proxy = _key("A proxy's URL, or none. Without it the proxy variables decide.")
    ca_file: Text = _key("A PEM file of certificate authorities to trust.")
    robots: Switch = _key("Honour robots.txt for pages and sitemaps.", _ACCESS.robots)
    cache_hints: Switch = _key("Wait out max-age, Expires and ttl.", _ACCESS.cache_hints)
    kind: KindName = _key("How answers become items.", str(_READING.kind))
    select: Text = _key("page: CSS for the part to watch. json: JSONPath to the items.")
    items: Text = _key("page: CSS; each match is an item.")
    ignore: Texts = _key("page: CSS for parts to leave out.")
    ignore_patterns: Patterns = _key("page: regular expressions for text to leave out.")
    fields: FieldPaths = _key("json: where the parts of an item are.")
    timezone: Zone = _key("The IANA zone of dates that state none.")
    expect_status: StatusList = _key("health: statuses that mean up. Without it, any 2xx.")
    expect_body: Verbatim = _key("health: a regular expression that the body must contain.")
    confirmations: Positive = _key("health: probes that must agree.", _READING.confirmations)


class TargetEntry(TargetSettings):
    name: Label = _key("Unique. Without it the URL is the name, with its secrets masked.")
    url: Url = Field(description="An http or https URL.")


class HostOverride(Section):
    concurrency: Positive = _key("Probes in flight to one host.", _HOST.concurrency)
    gap: Duration = _key("Least time between the starts of two probes of one host.", _HOST.gap)


class Hosts(HostOverride):
    overrides: dict[Domain, HostOverride] = _key("Limits by domain, subdomains included.")


class ProbeLimits(Section):
    body: Size = _key("Size of one answer, after decompression.", _LIMITS.body)
    redirects: Count = _key("Redirects in one probe.", _LIMITS.redirects)
    entries: Positive = _key("Entries in one document.", _LIMITS.entries)
    parse_time: Period = _key("Time to read one document.", _LIMITS.parse_time)
    identities: Positive = _key("Past items remembered for each target.", _LIMITS.identities)


class Keeping(Section):
    items: Lifetime = _key("How long items are kept, or off.", _RETENTION.items)
    outbox: Lifetime = _key("How long delivered messages are kept, or off.", _RETENTION.outbox)


def _retention(value: object) -> object:
    if isinstance(value, str) and not isinstance(value, Unfilled):
        off = value.strip().lower() in scalars.OFF
        return dict.fromkeys(("items", "outbox") if off else ("items",), value)
    return value


RetentionKeys = Annotated[
    Keeping, BeforeValidator(_retention, json_schema_input_type=Keeping | Lifetime)
]


class Notification(Requests):
    """A destination: one of webhook and apprise."""

    name: Label = _key("Unique. Without it: the scheme or host, and a hash.")
    webhook: Url = _key("The URL that receives a POST for each item.")
    apprise: Verbatim = _key("An Apprise URL.")
    secret: Text = _key("webhook: the key that signs each request.")
    groups: Labels = _key("Only items of these groups. Without it, all.")
    notices: Switch = _key(
        "Also say when a target breaks or recovers.",
        Destination.__dataclass_fields__["notices"].default,
    )


class Included(Section):
    defaults: TargetSettings = _key("Settings for every target that does not give its own.")
    targets: list[Url | TargetEntry] = _key("What to watch: URLs, or mappings with a url.")
    include: Texts = _key("More targets: YAML, OPML or URL list files, or globs.")


class Main(Included):
    model_config = ConfigDict(title="adaptive-monitor configuration")

    budget: Positive = _key("Probes a tick, and the most in flight.", _CONFIG.budget)
    tick: Period = _key("Time between choices of what to probe.", _CONFIG.tick)
    policy: Policy = _key("How the budget is spent.", _CONFIG.policy)
    database: Verbatim = _key("sqlite:///PATH or postgresql://...", _CONFIG.database)
    listen: Listen = _key("Where metrics, the API and the status page are.", "127.0.0.1:9742")
    token: Annotated[str, _blank_or(scalars.header_value, ""), _shape(_TEXT)] = _key(
        "Required on every route but the health checks."
    )
    hosts: Hosts = _key("Limits for each host.")
    limits: ProbeLimits = _key("What one probe may cost.")
    notify: list[Notification] = _key("Where new items are sent.")
    retention: RetentionKeys = _key("How long rows are kept. One duration sets items.")
    max_target_series: Count = _key("Targets with metrics of their own.", _CONFIG.max_target_series)
    lease: Period = _key("Postgres: how long a silent replica keeps its targets.", _CONFIG.lease)
    drain: Duration = _key("How long a stop waits for probes and commits.", _CONFIG.drain)


class _Schema(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> dict[str, Any]:
        result = super().default_schema(schema)
        return {key: value for key, value in result.items() if value is not None}


def json_schema() -> dict[str, Any]:
    return {
        "$schema": _Schema.schema_dialect,
        **Main.model_json_schema(schema_generator=_Schema),
        "patternProperties": {"^x-": {"description": "Ignored: a place for YAML anchors."}},
        "anyOf": [{"required": ["targets"]}, {"required": ["include"]}],
    }

"""Every key of the config file, with its type and its description. They make the JSON Schema.

The order of the keys and the docstrings of the models are published in that schema, so changing
them changes `docs/monitor.schema.json`.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, fields
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WrapValidator
from pydantic.json_schema import GenerateJsonSchema

from monitor.config.keys import http, scalars, types
from monitor.config.keys.urls import Header, basic_auth
from monitor.config.variables import Unfilled
from monitor.settings import Channel, Config, Destination, HostLimit, Retention
from monitor.target import DEFAULTS, Limits


def _key(description: str) -> Any:
    """An optional key. The program takes only what is `given`, so it needs no default here."""
    return Field(None, description=description)


def _showing(defaults: Mapping[str, object], **more: object) -> Callable[[dict[str, Any]], None]:
    """Add to a model's schema each default that is a single value, and `more`."""

    def add(schema: dict[str, Any]) -> None:
        schema.update(more)
        for key, spec in schema["properties"].items():
            if isinstance(defaults.get(key), str | float | int) and defaults[key] != math.inf:
                spec["default"] = defaults[key]

    return add


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    def given(self) -> dict[str, Any]:
        """The keys that the file has, with their values."""
        return {key: getattr(self, key) for key in self.model_fields_set}


class BasicAuth(Section):
    username: types.Text
    password: types.Password = _key("Usually ${VARIABLE} or ${file:PATH}.")


class FieldPaths(Section):
    """Each is a key, a dotted path or a JSONPath from the item."""

    id: types.Text = _key("What identifies the item.")
    title: types.Text = _key("Its title.")
    url: types.Text = _key("Its link.")
    published: types.Text = _key("When it was published.")


class Requests(Section):
    timeout: types.Period = _key("Total time for one request, redirects included.")
    headers: dict[types.HeaderName, types.HeaderValue] = _key(
        "Request headers; null removes a default one."
    )
    basic_auth: BasicAuth = _key("Sent as an Authorization header.")
    bearer_token: types.Token = _key("Sent as an Authorization header.")

    def all_headers(self) -> dict[str, Header]:
        """Those of `headers`, `basic_auth` and `bearer_token`, by name in lower case."""
        headers: dict[str, Header] = {}
        for header in self._each_header():
            key = header.name.lower()
            if key in headers:
                twice = f"the header {header.name} is given twice"
                raise ValueError(http.TWO_CREDENTIALS if key == http.AUTHORIZATION else twice)
            headers[key] = header
        return headers

    def _each_header(self) -> Iterator[Header]:
        for name, value in (self.headers or {}).items():
            yield http.header(name, value)
        if login := self.basic_auth:
            if ":" in login.username:
                raise ValueError("basic_auth: a username cannot contain a colon")
            yield basic_auth(login.username.encode(), (login.password or "").encode())
        if self.bearer_token:
            token = self.bearer_token.strip().removeprefix("Bearer ")
            yield Header("Authorization", f"Bearer {token}", (token,))


class Filtering(Section):
    match: types.Filters = _key("Announce only items whose title or summary matches one of these.")
    exclude: types.Filters = _key("Announce no item whose title or summary matches one of these.")


class TargetSettings(Filtering, Requests, json_schema_extra=_showing(DEFAULTS | {"method": None})):
    # The default of each key, its kinds and what an edit of it does are declared in `target.py`.
    # That of `method` is not shown, as it depends on the body.
    group: types.Label = _key("A metric label and a routing key.")
    weight: types.Weight = _key("How many times a second of delay counts.")
    rate: types.Rate = _key("The known rate of new items, such as 12/day.")
    paused: types.Switch = _key("Do not probe it, but keep its history.")
    mean_delay: types.Ceiling = _key("This target's own mean delay, for the fewest probes, or off.")
    interval: types.Period = _key("A fixed cadence: sets both min_interval and max_interval.")
    min_interval: types.Duration = _key("Least time between probes.")
    max_interval: types.Ceiling = _key("Most time between probes, or off.")
    user_agent: types.Token = _key("Replaces the User-Agent header.")
    proxy: types.Proxy = _key("A proxy's URL, or none. Without it the proxy variables decide.")
    ca_file: types.Text = _key("A PEM file of certificate authorities to trust.")
    tls_verify: types.Switch = _key("Check the server's certificate.")
    client_cert: types.Text = _key("A PEM file with a certificate to present, and perhaps its key.")
    client_key: types.Text = _key("A PEM file with the key of client_cert.")
    method: types.Method = _key("GET, or POST when there is a body or a form.")
    body: types.Body = _key("A mapping or a list is sent as JSON, and text as it is.")
    form: types.Form = _key("Fields to send as an HTML form does.")
    render: types.Switch = _key("page: load it in a browser first.")
    robots: types.Switch = _key("Honour robots.txt for pages and sitemaps.")
    cache_hints: types.Switch = _key("Wait out max-age, Expires and ttl.")
    kind: types.KindName = _key("How answers become items.")
    select: types.Text = _key(
        "page: CSS or xpath:... for the part to watch. json: JSONPath to the items."
    )
    items: types.Text = _key("page: a selector; each match is an item.")
    ignore: types.Texts = _key("Parts to leave out. page: selectors. json: JSONPaths.")
    ignore_patterns: types.Patterns = _key("page: regular expressions for text to leave out.")
    ignore_order: types.Switch = _key("page, json: another order is no change.")
    ignore_relative_times: types.Switch = _key("page, json: ignore '3 minutes ago'.")
    allow_empty: types.Switch = _key("page, json: no match or no text is a state.")
    unless: types.Patterns = _key("page, json: regular expressions that mark a block page.")
    above: types.Number = _key("page, json: report only when the number crosses this.")
    below: types.Number = _key("page, json: report only when the number crosses this.")
    embedded: types.Text = _key("json: a selector for the HTML element that holds the JSON.")
    pages: types.Positive = _key("feed, json: follow next links, up to this many pages.")
    updates: types.Switch = _key("Report edits of known entries too.")
    backfill: types.Switch = _key("feed: announce old entries that appear late.")
    fields: FieldPaths = _key("json: where the parts of an item are.")
    timezone: types.Zone = _key("The IANA zone of dates that state none.")
    expect_status: types.StatusList = _key("health: statuses that mean up. Without it, any 2xx.")
    expect_body: types.Verbatim = _key("health: a regular expression that the body must contain.")
    expect_json: types.Text = _key("health: a JSONPath that must match something.")
    remind: types.Ceiling = _key("health: time between reminders while down.")
    confirmations: types.Positive = _key(
        "Probes in a row that must agree on a change. Under defaults it is only for health."
    )


class TargetEntry(TargetSettings):
    name: types.Label = _key("Unique. Without it the URL is the name, with its secrets masked.")
    url: types.Url = Field(description="An http or https URL.")


class HostLimitKeys(Section, json_schema_extra=_showing(asdict(HostLimit()))):
    concurrency: types.Positive = _key("Probes in flight to one host.")
    gap: types.Duration = _key("Least time between the starts of two probes of one host.")


class HostOverride(HostLimitKeys):
    shared: types.Switch = _key("The domain and its subdomains count as one host.")


def _distinct_domains(written: Any, read: Callable[[Any], Any]) -> object:
    if len(overrides := read(written)) < len(written):
        raise ValueError("one domain is given twice, in two spellings")
    return overrides


Overrides = Annotated[dict[types.Domain, HostOverride], WrapValidator(_distinct_domains)]


class HostSettings(HostLimitKeys):
    overrides: Overrides = _key("Limits by domain, subdomains included.")


class ProbeLimits(Section, json_schema_extra=_showing(asdict(Limits()))):
    body: types.Size = _key("Size of one answer, after decompression.")
    redirects: types.Count = _key("Redirects in one probe.")
    entries: types.Positive = _key("Entries in one document.")
    parse_time: types.Period = _key("Time to read one document.")
    parse_memory: types.Memory = _key("Memory to read one document.")
    identities: types.Positive = _key("Past items remembered for each target.")


class RetentionSettings(Section, json_schema_extra=_showing(asdict(Retention()))):
    items: types.Lifetime = _key("How long items are kept, or off.")
    outbox: types.Lifetime = _key("How long delivered messages are kept, or off.")


def _retention(value: object) -> object:
    """A single duration is for `items`, and `off` is for both keys."""
    if isinstance(value, str) and not isinstance(value, Unfilled):
        off = value.strip().lower() in scalars.OFF
        return dict.fromkeys(("items", "outbox") if off else ("items",), value)
    return value


RetentionKeys = Annotated[
    RetentionSettings,
    BeforeValidator(_retention, json_schema_input_type=RetentionSettings | types.Lifetime),
]


class MessageTemplate(Section):
    """Jinja templates for a message."""

    title: types.Verbatim = _key("Its title.")
    body: types.Verbatim = _key("Its body.")


def _template(value: object) -> object:
    """A single text is the body."""
    return {"body": value} if isinstance(value, str) else value


TemplateKeys = Annotated[
    MessageTemplate,
    BeforeValidator(_template, json_schema_input_type=MessageTemplate | types.Verbatim),
]


class WebSub(Section):
    url: types.BaseUrl = Field(description="The public URL at which hubs can reach this daemon.")
    listen: types.Listen = _key("An address that serves only the hubs' callbacks.")


_ONE_CHANNEL = [{"required": [channel.value]} for channel in Channel]
_DESTINATION = {each.name: each.default for each in fields(Destination)}


class Notification(
    Filtering, Requests, json_schema_extra=_showing(_DESTINATION, oneOf=_ONE_CHANNEL)
):
    """A destination: one of webhook and apprise."""

    name: types.Label = _key("Unique. Without it: the scheme or host, and a hash.")
    webhook: types.Url = _key("The URL that receives a POST for each item.")
    apprise: types.Verbatim = _key("An Apprise URL.")
    secret: types.Text = _key("webhook: the key that signs each request.")
    groups: types.Labels = _key("Only items of these groups. Without it, all.")
    notices: types.Switch = _key("Also say when a target breaks or recovers.")
    template: TemplateKeys = _key("The message's own wording. One text is for its body.")


class Included(Section):
    defaults: TargetSettings = _key("Settings for every target that does not give its own.")
    targets: list[types.Url | TargetEntry] = _key("What to watch: URLs, or mappings with a url.")
    include: types.Texts = _key("More targets: YAML, OPML or URL list files, or globs.")


class Main(Included, json_schema_extra=_showing(asdict(Config()) | {"listen": "127.0.0.1:9742"})):
    model_config = ConfigDict(title="adaptive-monitor configuration")

    groups: dict[types.Label, TargetSettings] = _key(
        "Settings for the targets of each group. They stand between defaults and a target's own."
    )
    budget: types.Positive = _key("Probes a tick, and the most in flight.")
    tick: types.Period = _key("Time between choices of what to probe.")
    spend: types.Rate = _key("The mean number of probes, such as 5000/day.")
    delay_goal: types.Period = _key("Spend the least that gives this mean delay.")
    contact: types.Contact = _key("A URL or mail address for the User-Agent.")
    policy: types.Policy = _key("How the budget is spent.")
    database: types.Verbatim = _key("sqlite:///PATH or postgresql://...")
    listen: types.Listen = _key("Where metrics, the API and the status page are.")
    token: types.OptionalToken = _key("Required on every route but the health checks.")
    allowed_hosts: types.AllowedHosts = _key("Names that the HTTP server answers to, beside IPs.")
    websub: WebSub = _key("Have feeds' hubs push new items.")
    hosts: HostSettings = _key("Limits for each host.")
    limits: ProbeLimits = _key("What one probe may cost.")
    notify: list[Notification] = _key("Where new items are sent.")
    retention: RetentionKeys = _key("How long rows are kept. One duration sets items.")
    max_target_series: types.Count = _key("Targets with metrics of their own.")
    lease: types.Period = _key("Postgres: how long a silent replica keeps its targets.")
    drain: types.Duration = _key("How long a stop waits for probes and commits.")


def json_schema() -> dict[str, Any]:
    """The schema for editors. It checks less than `monitor check` does."""
    return {
        "$schema": _Schema.schema_dialect,
        **Main.model_json_schema(schema_generator=_Schema),
        "patternProperties": {"^x-": {"description": "Ignored: a place for YAML anchors."}},
        "anyOf": [{"required": ["targets"]}, {"required": ["include"]}],
    }


class _Schema(GenerateJsonSchema):
    """Leaves out the titles of keys, and defaults of None."""

    def normalize_name(self, name: str) -> str:
        # Other schemas may refer to our definitions, so these keep the names that were published.
        published = {"HostSettings": "Hosts", "RetentionSettings": "Keeping"}
        return super().normalize_name(published.get(name, name))

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> dict[str, Any]:
        result = super().default_schema(schema)
        return {key: value for key, value in result.items() if value is not None}

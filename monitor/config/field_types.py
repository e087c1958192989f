"""The types of the models' fields: each joins a reader in `scalars` to its JSON Schema.

They stand apart from `scalars` so that a command that needs only the database's URL does not
import pydantic.
"""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator, WithJsonSchema

from monitor.config import bodies, http_scalars, scalars
from monitor.config.addresses import Address
from monitor.target import Kind

POLICIES = ("adaptive", "paced", "round-robin", "greedy", "memoryless", "cyclic")

_VARIABLE = {"type": "string", "pattern": r"\$\{"}
_TEXT = {"type": ["string", "number", "boolean"]}
_DURATION = {"type": ["string", "number"], "minimum": 0, "pattern": r"^[0-9.]|\$\{"}
_OFF = {"enum": [False, *scalars.OFF]}


def _shape(*options: dict[str, Any]) -> WithJsonSchema:
    return WithJsonSchema(options[0] if len(options) == 1 else {"anyOf": list(options)})


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _one_or_many(written: object) -> BeforeValidator:
    return BeforeValidator(_listed, json_schema_input_type=written)


def _blank_or(parse: Callable[[object], object], blank: object) -> PlainValidator:
    return PlainValidator(lambda value: blank if value in (None, "") else parse(value))


def _count(least: int) -> WithJsonSchema:
    return _shape({"type": "integer", "minimum": least}, _VARIABLE)


Text = Annotated[str, PlainValidator(scalars.trimmed), _shape(_TEXT)]
Verbatim = Annotated[str, PlainValidator(scalars.text), _shape(_TEXT)]
Label = Annotated[str, PlainValidator(scalars.label), _shape(_TEXT)]
Url = Annotated[Address, PlainValidator(http_scalars.address), _shape({"type": "string"})]
Switch = Annotated[bool, PlainValidator(scalars.switch), _shape({"type": "boolean"}, _VARIABLE)]
Count = Annotated[int, PlainValidator(scalars.whole(0)), _count(0)]
Positive = Annotated[int, PlainValidator(scalars.whole(1)), _count(1)]
Duration = Annotated[float, PlainValidator(scalars.duration), _shape(_DURATION)]
Period = Annotated[float, PlainValidator(scalars.positive_duration), _shape(_DURATION)]
Lifetime = Annotated[float, PlainValidator(scalars.lifetime), _shape(_DURATION, _OFF)]
Ceiling = Annotated[float, PlainValidator(scalars.ceiling), _shape(_DURATION, _OFF)]
Size = Annotated[int, PlainValidator(scalars.size), _shape({"type": ["string", "integer"]})]
Memory = Annotated[int, PlainValidator(scalars.memory), _shape({"type": ["string", "integer"]})]
Weight = Annotated[
    float,
    PlainValidator(scalars.weight),
    _shape({"type": "number", "exclusiveMinimum": 0}, _VARIABLE),
]
Rate = Annotated[float, PlainValidator(scalars.rate), _shape({"type": "string"})]
Zone = Annotated[str, PlainValidator(scalars.timezone), _shape({"type": "string"})]
Proxy = Annotated[str, PlainValidator(http_scalars.proxy), _shape({"type": "string"}, _OFF)]
Statuses = Annotated[
    tuple[int, ...], PlainValidator(http_scalars.statuses), _shape({"type": ["integer", "string"]})
]
Listen = Annotated[
    tuple[str, int], PlainValidator(scalars.listen), _shape({"type": ["string", "integer"]})
]
Domain = Annotated[str, PlainValidator(http_scalars.domain), _shape({"type": "string"})]
KindName = Annotated[
    str, PlainValidator(scalars.choice([*Kind])), _shape({"enum": [*map(str, Kind)]}, _VARIABLE)
]
Policy = Annotated[
    str, PlainValidator(scalars.choice(POLICIES)), _shape({"enum": [*POLICIES]}, _VARIABLE)
]
Password = Annotated[str, _blank_or(scalars.text, ""), _shape(_TEXT)]
Token = Annotated[str, PlainValidator(http_scalars.header_value), _shape(_TEXT)]
HeaderName = Annotated[str, PlainValidator(http_scalars.header_name), _shape({"type": "string"})]
HeaderValue = Annotated[
    str | None, _blank_or(http_scalars.header_value, None), _shape(_TEXT, {"type": "null"})
]
Number = Annotated[float, PlainValidator(scalars.number), _shape({"type": "number"}, _VARIABLE)]
Method = Annotated[
    str,
    PlainValidator(http_scalars.method),
    _shape({"enum": [*http_scalars.METHODS, *map(str.lower, http_scalars.METHODS)]}, _VARIABLE),
]
Body = Annotated[
    bodies.RequestBody,
    PlainValidator(bodies.read_body),
    _shape({"type": ["object", "array", "string"]}),
]
Form = Annotated[bodies.RequestBody, PlainValidator(bodies.read_form), _shape({"type": "object"})]
Contact = Annotated[str, PlainValidator(http_scalars.contact), _shape({"type": "string"})]
BaseUrl = Annotated[str, PlainValidator(http_scalars.base_url), _shape({"type": "string"})]
AllowedHost = Annotated[str, PlainValidator(http_scalars.allowed_host), _shape({"type": "string"})]
AllowedHosts = Annotated[list[AllowedHost], _one_or_many(AllowedHost | list[AllowedHost])]
Filter = Annotated[str, PlainValidator(scalars.pattern), _shape(_TEXT)]
Filters = Annotated[list[Filter], _one_or_many(Filter | list[Filter])]
Texts = Annotated[list[Text], _one_or_many(Text | list[Text])]
Patterns = Annotated[list[Verbatim], _one_or_many(Verbatim | list[Verbatim])]
Labels = Annotated[list[Label], _one_or_many(Label | list[Label])]
StatusList = Annotated[list[Statuses], _one_or_many(Statuses | list[Statuses])]

OptionalToken = Annotated[str, _blank_or(http_scalars.header_value, ""), _shape(_TEXT)]

"""The types of the models' fields. Each joins a function that reads a value to its JSON Schema."""

from collections.abc import Callable
from copy import deepcopy
from typing import Annotated, Any

from pydantic import BeforeValidator, GetPydanticSchema
from pydantic_core import core_schema

from monitor.config.keys import http, scalars
from monitor.config.keys.urls import Address
from monitor.settings import POLICIES
from monitor.target import Kind

_STRING = {"type": "string"}
_VARIABLE = {"type": "string", "pattern": r"\$\{"}
_TEXT = {"type": ["string", "number", "boolean"]}
_SIZE = {"type": ["string", "integer"]}
_DURATION = {"type": ["string", "number"], "minimum": 0, "pattern": r"^[0-9.]|\$\{"}
_ABOVE_ZERO = {"type": "number", "exclusiveMinimum": 0}
_METHODS = {"enum": [*http.METHODS, *map(str.lower, http.METHODS)]}
_OFF = {"enum": [False, *scalars.OFF]}


def _read(parse: Callable[[object], object], *shapes: dict[str, Any]) -> Any:
    """Read a value with `parse` alone. The schema allows any of the `shapes`."""
    schema = shapes[0] if len(shapes) == 1 else {"anyOf": list(shapes)}
    return GetPydanticSchema(
        lambda _type, _handler: core_schema.no_info_plain_validator_function(parse),
        lambda _schema, _handler: deepcopy(schema),
    )


def _one_or_many(shape: object) -> BeforeValidator:
    """Take a single value for a list of one."""
    return BeforeValidator(
        lambda value: [value] if isinstance(value, str) else value, json_schema_input_type=shape
    )


def _blank_or(parse: Callable[[object], object], blank: object) -> Callable[[object], object]:
    return lambda value: blank if value in (None, "") else parse(value)


# Text
Text = Annotated[str, _read(scalars.trimmed, _TEXT)]
Verbatim = Annotated[str, _read(scalars.text, _TEXT)]
Label = Annotated[str, _read(scalars.label, _TEXT)]
Filter = Annotated[str, _read(scalars.pattern, _TEXT)]
Zone = Annotated[str, _read(scalars.timezone, _STRING)]

# Choices
Switch = Annotated[bool, _read(scalars.switch, {"type": "boolean"}, _VARIABLE)]
KindName = Annotated[str, _read(scalars.choice([*Kind]), {"enum": [*map(str, Kind)]}, _VARIABLE)]
Policy = Annotated[str, _read(scalars.choice(POLICIES), {"enum": [*POLICIES]}, _VARIABLE)]

# Numbers and quantities
Count = Annotated[int, _read(scalars.whole(0), {"type": "integer", "minimum": 0}, _VARIABLE)]
Positive = Annotated[int, _read(scalars.whole(1), {"type": "integer", "minimum": 1}, _VARIABLE)]
Number = Annotated[float, _read(scalars.number, {"type": "number"}, _VARIABLE)]
Weight = Annotated[float, _read(scalars.weight, _ABOVE_ZERO, _VARIABLE)]
Duration = Annotated[float, _read(scalars.duration, _DURATION)]
Period = Annotated[float, _read(scalars.positive_duration, _DURATION)]
Lifetime = Annotated[float, _read(scalars.lifetime, _DURATION, _OFF)]
Ceiling = Annotated[float, _read(scalars.ceiling, _DURATION, _OFF)]
Rate = Annotated[float, _read(scalars.rate, _STRING)]
Size = Annotated[int, _read(scalars.size, _SIZE)]
Memory = Annotated[int, _read(scalars.memory, _SIZE)]

# Addresses
Url = Annotated[Address, _read(http.address, _STRING)]
BaseUrl = Annotated[str, _read(http.base_url, _STRING)]
Proxy = Annotated[str, _read(http.proxy, _STRING, _OFF)]
Contact = Annotated[str, _read(http.contact, _STRING)]
Domain = Annotated[str, _read(http.domain, _STRING)]
AllowedHost = Annotated[str, _read(http.allowed_host, _STRING)]
Listen = Annotated[tuple[str, int], _read(scalars.listen, {"type": ["string", "integer"]})]

# Parts of a request or an answer
Method = Annotated[str, _read(http.method, _METHODS, _VARIABLE)]
HeaderName = Annotated[str, _read(http.header_name, _STRING)]
HeaderValue = Annotated[
    str | None, _read(_blank_or(http.header_value, None), _TEXT, {"type": "null"})
]
Password = Annotated[str, _read(_blank_or(scalars.text, ""), _TEXT)]
Token = Annotated[str, _read(http.header_value, _TEXT)]
OptionalToken = Annotated[str, _read(_blank_or(http.header_value, ""), _TEXT)]
Body = Annotated[http.RequestBody, _read(http.read_body, {"type": ["object", "array", "string"]})]
Form = Annotated[http.RequestBody, _read(http.read_form, {"type": "object"})]
Statuses = Annotated[tuple[int, ...], _read(http.statuses, {"type": ["integer", "string"]})]

# Lists
Texts = Annotated[list[Text], _one_or_many(Text | list[Text])]
Patterns = Annotated[list[Verbatim], _one_or_many(Verbatim | list[Verbatim])]
Labels = Annotated[list[Label], _one_or_many(Label | list[Label])]
Filters = Annotated[list[Filter], _one_or_many(Filter | list[Filter])]
AllowedHosts = Annotated[list[AllowedHost], _one_or_many(AllowedHost | list[AllowedHost])]
StatusList = Annotated[list[Statuses], _one_or_many(Statuses | list[Statuses])]

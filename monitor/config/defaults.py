"""What many targets have in common: their settings, laid over the defaults in force."""

import dataclasses
import math
import ssl
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from monitor.config.addresses import Header, read_address
from monitor.config.credentials import AUTHORIZATION, headers_of, to_send
from monitor.config.models import TargetSettings
from monitor.config.validation import validate
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map, Node
from monitor.target import Access, Fields, Kind, Reading, Target

_BUILT_IN = Target("", "", "", "")
_PAGE = (Kind.PAGE, Kind.AUTO)
_IGNORES = {"ignore", "ignore_patterns"}
_KINDS_THAT_USE = {
    "select": (Kind.PAGE, Kind.JSON, Kind.AUTO),
    "items": _PAGE,
    "ignore": _PAGE,
    "ignore_patterns": _PAGE,
    "fields": (Kind.JSON, Kind.AUTO),
    "expect_status": (Kind.HEALTH,),
    "expect_body": (Kind.HEALTH,),
    "confirmations": (Kind.HEALTH,),
}


@dataclass(frozen=True, slots=True)
class Layer:
    """Settings in their final form, and only those that were given."""

    values: Mapping[str, Any] = field(default_factory=dict)
    headers: Mapping[str, Header] = field(default_factory=dict)

    def over(self, base: Self) -> "Layer":
        values = {**base.values, **self.values}
        least, most = values.get("min_interval", 0), values.get("max_interval", math.inf)
        if least > most:
            # The interval that was inherited gives way, and leaves the policy room to choose.
            if "min_interval" in self.values:
                values["max_interval"] = least * 2
            else:
                values["min_interval"] = most / 2
        return Layer(values, {**base.headers, **self.headers})


_INTERVALS = Layer({"min_interval": _BUILT_IN.min_interval, "max_interval": _BUILT_IN.max_interval})


@dataclass(frozen=True, slots=True)
class Profile:
    """A target but for its name and URL."""

    template: Target
    layer: Layer
    own_credentials: bool = False


class Profiles:
    """Makes profiles. Equal ones share an `Access` and a `Reading`, which is checked once."""

    def __init__(self) -> None:
        self._accesses = {_BUILT_IN.access: _BUILT_IN.access}
        self._readings = {_BUILT_IN.reading: _BUILT_IN.reading}

    def read(self, node: Map, line: int, source: Source, defaults: Layer) -> Profile | None:
        """The profile of a target with these settings, or None if they have problems."""
        own = read_layer(node, line, source)
        if own is None:
            return None
        layer = inherit(own, defaults)
        faults = [*unused_keys(own.values, layer.values.get("kind", Kind.AUTO))]
        faults += self.faults(layer)
        for key, cause in faults:
            source.report.problem(source.at(line_of(node, key, line)), f"{key}: {cause}")
        if faults:
            return None
        authorization = own.headers.get(AUTHORIZATION)
        return self.of(layer, bool(authorization and authorization.value))

    def faults(self, layer: Layer) -> list[tuple[str, str]]:
        """What detection could not work with: selectors, patterns, the time zone."""
        reading = _reading(layer)
        if reading in self._readings:
            return []
        from monitor.detection import check_reading

        faults = list(check_reading(reading))
        if not faults:
            self._readings[reading] = reading
        return faults

    def of(self, layer: Layer, own_credentials: bool = False) -> Profile:
        access = Access(**_fields_of(Access, layer.values), headers=to_send(layer.headers))
        reading = _reading(layer)
        secrets = [secret for header in layer.headers.values() for secret in header.secrets]
        if access.proxy and (login := read_address(access.proxy).authorization):
            secrets += login.secrets
        template = dataclasses.replace(
            _BUILT_IN,
            **_fields_of(Target, layer.over(_INTERVALS).values),
            access=self._accesses.setdefault(access, access),
            reading=self._readings.get(reading, reading),
            secrets=tuple(secrets),
        )
        return Profile(template, layer, own_credentials)


def read_layer(node: Node, line: int, source: Source, label: str = "") -> Layer | None:
    settings = validate(TargetSettings, node, line, source, label)
    if settings is None:
        return None
    values = {key: _final(key, value) for key, value in settings.given().items()}
    values.pop("headers", None)
    if values.get("min_interval", 0) > values.get("max_interval", math.inf):
        place = source.at(line_of(node, "min_interval", line))
        source.report.problem(place, "min_interval is longer than max_interval")
    if "ca_file" in values:
        with source.report.catching(source.at(line_of(node, "ca_file", line)), "ca_file"):
            values["ca_file"] = _ca_file(values["ca_file"], source)
    with source.report.catching(source.at(line), label):
        return Layer(values, headers_of(settings))
    return None


def inherit(own: Layer, defaults: Layer) -> Layer:
    """A target's settings. Text to ignore makes `auto` mean a page, which a default must not do."""
    layer = own.over(defaults)
    undecided = layer.values.get("kind", Kind.AUTO) is Kind.AUTO
    if undecided and not (
        layer.values.keys() & {"select", "items"} or own.values.keys() & _IGNORES
    ):
        return Layer({k: v for k, v in layer.values.items() if k not in _IGNORES}, layer.headers)
    return layer


def unused_keys(keys: Mapping[str, object], kind: Kind) -> Iterator[tuple[str, str]]:
    for key in keys:
        if kind not in (kinds := _KINDS_THAT_USE.get(key, (kind,))):
            wanted = " or ".join(each for each in kinds if each is not Kind.AUTO)
            yield key, f"needs `kind: {wanted}`, and this target's kind is {kind}"


def line_of(node: Node, key: str, otherwise: int) -> int:
    key = key.partition(".")[0]
    return node.line_of(key) if isinstance(node, Map) and key in node else otherwise


def _final(key: str, value: Any) -> Any:
    match key:
        case "kind":
            return Kind(value)
        case "fields":
            return Fields(**value.given())
        case "expect_status":
            return tuple(sorted({code for codes in value for code in codes}))
        case "user_agent":
            return value.strip()
    # Plain text, so that nothing of the parser is pickled with a target.
    if isinstance(value, list):
        return tuple(map(str, value))
    return str(value) if isinstance(value, str) else value


def _reading(layer: Layer) -> Reading:
    """A default that the kind has no use for is left out."""
    values = _fields_of(Reading, layer.values)
    unused = dict(unused_keys(values, values.get("kind", Kind.AUTO)))
    return Reading(**{key: value for key, value in values.items() if key not in unused})


def _fields_of(cls: type[Access | Reading | Target], values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in cls.__dataclass_fields__}


def _ca_file(name: str, source: Source) -> str:
    path = source.resolve(name).absolute()
    source.report.depend_on(path)
    try:
        # As the fetcher reads it: only the ASCII matters, whatever the file was saved as.
        pem = path.read_bytes().decode("ascii", "ignore").replace("\0", "")
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem or "\n")
    except ssl.SSLError:
        raise ValueError("the file holds no PEM certificate") from None
    except OSError as error:
        raise ValueError(f"the file cannot be read: {error.strerror}") from None
    return str(path)

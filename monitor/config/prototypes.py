"""Turn settings into a prototype: a target but for its name and URL, which many targets share."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from monitor.config.addresses import Header, proxy_secrets
from monitor.config.bodies import BODILESS_METHODS
from monitor.config.credentials import AUTHORIZATION, to_send
from monitor.config.defaults import Layer, inherit, intervals
from monitor.config.target_settings import (
    Fault,
    misplaced_keys,
    read_layer,
    report_faults,
    request_faults,
)
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map
from monitor.target import Access, Reading, Target

_BUILT_IN = Target("", "", "", "")


@dataclass(frozen=True, slots=True)
class Prototype:
    target: Target
    layer: Layer
    own_credentials: bool = False


class Prototypes:
    """Makes prototypes. Equal ones share an `Access` and a `Reading`, which is checked once."""

    def __init__(self) -> None:
        self._accesses = {_BUILT_IN.access: _BUILT_IN.access}
        self._readings = {_BUILT_IN.reading: _BUILT_IN.reading}

    def read(self, node: Map, line: int, source: Source, defaults: Layer) -> Prototype | None:
        """The prototype of a target with these settings, or None if they have problems."""
        own = read_layer(node, line, source)
        if own is None:
            return None
        layer = inherit(own, defaults)
        if report_faults(self.faults_of_target(own, layer), node, line, source):
            return None
        authorization = own.headers.get(AUTHORIZATION)
        return self.of(layer, bool(authorization and authorization.value))

    def faults_of_target(self, own: Layer, layer: Layer) -> list[Fault]:
        """`own` is what the target gives, and `layer` that with what it inherits."""
        return [*misplaced_keys(own, layer)] or self.faults(layer)

    def faults(self, layer: Layer) -> list[Fault]:
        return [*request_faults(layer), *self._reading_faults(layer)]

    def _reading_faults(self, layer: Layer) -> list[Fault]:
        """What detection could not work with: selectors, patterns, the time zone."""
        reading = Reading(**_fields_of(Reading, layer.values))
        if reading in self._readings:
            return []
        from monitor.detection import check_reading

        faults = list(check_reading(reading))
        if not faults:
            self._readings[reading] = reading
        return faults

    def of(self, layer: Layer, own_credentials: bool = False) -> Prototype:
        access = _access(layer)
        reading = Reading(**_fields_of(Reading, layer.values))
        target = dataclasses.replace(
            _BUILT_IN,
            **_fields_of(Target, {**layer.values, **intervals(layer)}),
            access=self._accesses.setdefault(access, access),
            reading=self._readings.get(reading, reading),
            secrets=_secrets(layer),
        )
        return Prototype(target, layer, own_credentials)


def _access(layer: Layer) -> Access:
    values, headers = _fields_of(Access, layer.values), dict(layer.headers)
    if body := values.get("body"):
        values |= {"body": body.data, "identity_body": body.masked}
        headers.setdefault("content-type", Header("Content-Type", body.content_type))
        if values.get("method", "GET") in BODILESS_METHODS:
            values["method"] = "POST"
    return Access(**values, headers=to_send(headers))


def _secrets(layer: Layer) -> tuple[str, ...]:
    secrets = [secret for header in layer.headers.values() for secret in header.secrets]
    if proxy := layer.values.get("proxy"):
        secrets += proxy_secrets(proxy)
    if body := layer.values.get("body"):
        secrets += body.secrets
    return tuple(secrets)


def _fields_of(cls: type[Access | Reading | Target], values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in cls.__dataclass_fields__}

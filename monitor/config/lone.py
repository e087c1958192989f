"""Make or change one target from a command's options, with the checks that a config gets."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

from monitor.config.addresses import Header, read_address, spellings
from monitor.config.bodies import RequestBody
from monitor.config.credentials import AUTHORIZATION
from monitor.config.defaults import Layer, takes
from monitor.config.problems import Report
from monitor.config.prototypes import Prototypes
from monitor.config.target_settings import read_layer, report_faults
from monitor.config.variables import Source, escape_references
from monitor.config.yaml_tree import Map, Node, Seq
from monitor.errors import UsageError
from monitor.target import Fields, Target


def lone_target(url: str, render: bool) -> Target:
    try:
        address = read_address(url)
    except ValueError as error:
        raise UsageError(str(error)) from None
    if render:
        address = address.with_fragment()
    login = {AUTHORIZATION: address.authorization} if address.authorization else {}
    shared = Prototypes().of(Layer(headers=login)).target
    return dataclasses.replace(
        shared,
        name=address.shown,
        url=address.url,
        shown_url=address.shown,
        host=address.host,
        secrets=spellings(shared.secrets + address.secrets),
        identity_url=address.identity,
    )


def apply_keys(target: Target, keys: Mapping[str, object]) -> Target:
    source, prototypes = Source(Path("-"), {}, Report()), Prototypes()
    if own := read_layer(_node(keys), 0, source):
        layer = own.over(_layer_of(target, own))
        if not report_faults(prototypes.faults_of_target(own, layer), None, 0, source):
            changed = prototypes.of(layer).target
            return dataclasses.replace(
                target,
                **{key: getattr(changed, key) for key in own.values if hasattr(changed, key)},
                access=changed.access,
                reading=changed.reading,
                secrets=spellings(target.secrets + changed.secrets),
            )
    raise UsageError("\n".join(cause for _, cause in source.report.problems))


def _layer_of(target: Target, own: Layer) -> Layer:
    """The target's settings, less those that the kind in `own` has no use for."""
    access, kind = target.access, own.values.get("kind", target.reading.kind)
    values = {
        field.name: getattr(part, field.name)
        for part in (access, target.reading)
        for field in dataclasses.fields(part)
        if getattr(part, field.name) != field.default and takes(kind, field.name)
    }
    headers = {name.lower(): Header(name, value) for name, value in values.pop("headers", ())}
    if access.body is not None:
        values["body"] = RequestBody(access.body, "", access.identity_body or "", ())
        if "body" in own.values:
            headers.pop("content-type", None)
    return Layer(values, headers)


def _node(value: object) -> Node:
    """The value as the YAML parser would give it, less the keys that are unset."""
    if isinstance(value, Fields):
        value = dataclasses.asdict(value)
    node: Map | Seq
    if isinstance(value, Mapping):
        node = Map((key, _node(each)) for key, each in value.items() if each not in (None, (), []))
    elif isinstance(value, list | tuple):
        node = Seq(map(_node, value))
    else:
        return escape_references(str(value))
    node.lines = [0] * len(node)
    return node

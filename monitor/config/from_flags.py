"""Make or change one target from a command's flags, with the checks that a config gets."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from monitor.config.keys.urls import read_address, spellings
from monitor.config.targets.layers import Layer, read_layer, report_key_problems
from monitor.config.targets.prototypes import Prototype, target_problems, with_layer
from monitor.config.variables import Source, escape_references
from monitor.config.yaml_tree import Map, Node, Seq
from monitor.errors import UsageError
from monitor.target import DEFAULTS, KEYS, Access, Fields, Kind, Reading, Target, non_default_values


def new_target(url: str, keys: Mapping[str, object]) -> Target:
    """A target outside any config, with `keys` as in `with_keys`."""
    try:
        address = read_address(url)
    except ValueError as error:
        raise UsageError(str(error)) from None
    if keys.get("render") is True:
        address = address.with_fragment()
    return with_keys(Prototype(Layer()).target(address, {}), keys)


def with_keys(target: Target, keys: Mapping[str, object]) -> Target:
    """The target with these keys changed. Values are as in the file; None and () mean unset."""
    source = Source(Path("-"), {})
    if own := read_layer(_as_yaml(keys), 0, source):
        target = _for_kind(target, own.values.get("kind", target.reading.kind))
        changed = with_layer(own, target)
        stated = {**non_default_values(target.access, target.reading), **own.values}
        if not report_key_problems(target_problems(changed, stated, own), None, 0, source):
            return dataclasses.replace(changed, secrets=spellings(changed.secrets))
    raise UsageError("\n".join(error.cause for error in source.problems.errors))


def _for_kind(target: Target, kind: Kind) -> Target:
    """Reset the settings that `kind` does not take, so that `--kind` works on any target."""

    def reset(part: Access | Reading) -> dict[str, Any]:
        return {
            key: DEFAULTS[key] for key in non_default_values(part) if not KEYS[key].is_for(kind)
        }

    access = dataclasses.replace(target.access, **reset(target.access))
    reading = dataclasses.replace(target.reading, **reset(target.reading))
    return dataclasses.replace(target, access=access, reading=reading)


def _as_yaml(value: object) -> Node:
    """The value as the YAML parser would give it, without the keys that are unset."""
    if isinstance(value, Fields):
        value = dataclasses.asdict(value)
    node: Map | Seq
    if isinstance(value, Mapping):
        given = {key: each for key, each in value.items() if each not in (None, (), [])}
        node = Map((key, _as_yaml(each)) for key, each in given.items())
    elif isinstance(value, list | tuple):
        node = Seq(map(_as_yaml, value))
    else:
        return escape_references(str(value))
    node.lines = [0] * len(node)
    return node

"""Make one target from a command's options, as if a config listed it."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

from monitor.config.defaults import Layer
from monitor.config.problems import Report
from monitor.config.prototypes import Prototypes
from monitor.config.targets import TargetReader
from monitor.config.unique import UniqueTargets
from monitor.config.variables import Source, escape_references
from monitor.config.yaml_tree import Map, Node, Seq
from monitor.errors import UsageError
from monitor.target import Fields, Target


def lone_target(url: str, keys: Mapping[str, object]) -> Target:
    report = Report()
    targets = UniqueTargets(report)
    entries = _node([{"url": url.strip().replace(" ", "%20"), **keys}])
    assert isinstance(entries, Seq)
    TargetReader(Source(Path("-"), {}, report), Layer(), Prototypes(), targets).read_entries(
        entries
    )
    if report.problems:
        raise UsageError("\n".join(cause.removeprefix("url: ") for _, cause in report.problems))
    return targets.finish()[0]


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

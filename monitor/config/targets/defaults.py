"""Read the sections that give settings to many targets at once: `defaults` and `groups`."""

from monitor.config.keys import scalars
from monitor.config.targets.layers import Layer, read_layer, report_key_problems, usable_defaults
from monitor.config.targets.prototypes import unworkable_settings, with_layer
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map, Node
from monitor.target import Kind


def read_defaults(root: Map, source: Source, inherited: Layer) -> Layer:
    """A file's `defaults` over the inherited ones, or those alone if it has problems."""
    if root.get("defaults") is None:
        return inherited
    line = root.line_of("defaults")
    own = _read_section(root["defaults"], line, source, inherited, "defaults")
    layer = own.over(inherited)
    if "confirmations" in own.values and layer.kind not in (Kind.AUTO, Kind.HEALTH):
        cause = "defaults.confirmations reaches only health targets: give it on each other one"
        source.warn(line, cause)
    return layer


def read_groups(root: Map, source: Source, defaults: Layer) -> dict[str, Layer]:
    """The settings of each group, by its name."""
    node = root.get("groups")
    if not isinstance(node, Map):
        if node is not None:
            example = "a mapping of names to target keys, such as `News: {mean_delay: 5m}`"
            source.report(root.line_of("groups"), f"groups: expected {example}")
        return {}
    groups: dict[str, Layer] = {}
    for (key, section), line in zip(node.items(), node.lines, strict=True):
        with source.problems.catching(source.at(line), "groups"):
            if (name := scalars.label(key)) in groups:
                raise ValueError(f"the group '{name}' is given twice")
            if isinstance(section, Map) and "group" in section:
                raise ValueError(f"the settings of '{name}' cannot name another `group`")
            groups[name] = _read_section(section, line, source, defaults, f"groups.{name}")
    return groups


def _read_section(node: Node, line: int, source: Source, base: Layer, label: str) -> Layer:
    """Its own layer, or an empty one if it has problems, alone or over `base`."""
    with source.problems.catching_all(source.at(line)):
        if node is not None and (own := read_layer(node, line, source, label)):
            layer = own.over(base)
            usable = usable_defaults(layer, layer.kind)
            problems = [*unworkable_settings(with_layer(Layer(usable)), usable)]
            if not report_key_problems(problems, node, line, source, label):
                return own
    return Layer()

"""The settings that a target, a group or a `defaults` section gives, and how they combine.

Each is read as a `Layer`. Layers of defaults stack with `Layer.over`, and `inherit` lays a target's
own layer over the result, leaving out the defaults that do not suit its kind.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from monitor.config.keys.http import BODILESS_METHODS, resolve_pem_files
from monitor.config.keys.models import TargetSettings
from monitor.config.keys.urls import Header
from monitor.config.keys.validation import validate
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map, Node
from monitor.target import DEFAULTS, KEYS, TRAITS, Access, Fields, Kind, Reading, Target

KeyProblem = tuple[str, str]  # a key, and what is wrong with it

# An `auto` target may mix these keys of pages and of JSON. Detection says which of them wins.
MIXABLE_KEYS = frozenset({"select", "items", "fields", "ignore", "ignore_patterns"})
# These decide an `auto` target's kind, so as defaults they would turn its feed into a page or JSON.
_DECIDING_KEYS = frozenset({"ignore", "ignore_patterns", "render", "embedded"})
_INTERVALS = frozenset({"min_interval", "max_interval"})
_NO_KEYS = Reading()


@dataclass(frozen=True, slots=True)
class Layer:
    values: Mapping[str, Any] = field(default_factory=dict)  # by their names in `KEYS`
    headers: Mapping[str, Header] = field(default_factory=dict)  # by name in lower case
    # The intervals that hold even for a kind with a cadence of its own, such as `health`.
    explicit_intervals: frozenset[str] = frozenset()

    @property
    def kind(self) -> Kind:
        return Kind(self.values.get("kind", Kind.AUTO))

    def values_for(self, cls: type[Access | Reading | Target]) -> dict[str, Any]:
        return {key: value for key, value in self.values.items() if key in cls.__dataclass_fields__}

    def over(self, base: "Layer") -> "Layer":
        """These settings, and those of `base` that they do not replace."""
        values = {**base.values, **self.values}
        least, most = values.get("min_interval", 0), values.get("max_interval", math.inf)
        if least > most:
            # Move the inherited interval, far enough to leave the policy a range to choose from.
            if "min_interval" in self.values:
                values["max_interval"] = least * 2
            else:
                values["min_interval"] = most / 2
        explicit = base.explicit_intervals | self.explicit_intervals
        return Layer(values, {**base.headers, **self.headers}, explicit)


def read_layer(node: Node, line: int, source: Source, label: str = "") -> Layer | None:
    """The layer of a mapping of target keys, or None if it has problems, which are reported."""
    settings = validate(TargetSettings, node, line, source, label)
    if settings is None:
        return None
    values = {key: _plain_value(key, value) for key, value in settings.given().items()}
    problems = [*_contradictions(values)] or resolve_pem_files(values, source)
    if report_key_problems(problems, node, line, source, label):
        return None

    # Some keys are only another way to write others.
    if "form" in values:
        values["body"] = values["form"]
    if values.get("method") in BODILESS_METHODS:
        values["body"] = None  # so that none is inherited
    if "interval" in values:
        values |= dict.fromkeys(_INTERVALS, values["interval"])
    is_explicit = "interval" in values or TRAITS[values.get("kind", Kind.AUTO)].cadence
    explicit = _INTERVALS.intersection(values if is_explicit else ())
    values = {key: value for key, value in values.items() if key in KEYS and key != "headers"}
    with source.problems.catching(source.at(line), label):
        return Layer(values, settings.all_headers(), explicit)
    return None


def report_key_problems(
    problems: Sequence[KeyProblem], node: Node, line: int, source: Source, label: str = ""
) -> bool:
    """Report each problem on the line of its key in `node`, and say whether there was any."""
    for key, cause in problems:
        key_line = node.line_of(key) if isinstance(node, Map) and key in node else line
        source.report(key_line, f"{label}.{key}: {cause}" if label else f"{key}: {cause}")
    return bool(problems)


def inherit(own: Layer, group: Layer, defaults: Layer) -> Layer:
    """All of a target's settings: its own, over the inherited ones that are meant for its kind."""
    defaults = group.over(defaults)
    kind = own.over(defaults).kind
    values = usable_defaults(defaults, kind)
    if kind is not Kind.HEALTH and "confirmations" not in group.values:
        # As a default it is meant for health checks, and would delay every change of a page.
        values.pop("confirmations", None)
    if kind is Kind.AUTO:
        values = _defaults_for_auto(own, values)
    layer = own.over(Layer(values, defaults.headers))
    explicit = defaults.explicit_intervals | (own.values.keys() & _INTERVALS)
    return Layer({**layer.values, **_intervals(layer, explicit)}, layer.headers)


def usable_defaults(defaults: Layer, kind: Kind) -> dict[str, Any]:
    values = {key: value for key, value in defaults.values.items() if KEYS[key].is_for(kind)}
    if "ignore" in values:
        values["ignore"] = tuple(each for each in values["ignore"] if can_ignore(kind, each))
    return values


def can_ignore(kind: Kind, expression: str) -> bool:
    """Whether an entry of `ignore` is for this kind: JSONPaths for JSON, selectors for pages."""
    return kind is Kind.AUTO or expression.startswith("$") == (kind is Kind.JSON)


def evident_kind(reading: Reading) -> Kind:
    """The stated kind, or else the one that the other keys imply, or else `auto`."""
    if reading == _NO_KEYS:  # the usual case, which need not import detection
        return Kind.AUTO
    from monitor.detection import implied_kind

    return implied_kind(reading)


def _defaults_for_auto(own: Layer, defaults: dict[str, Any]) -> dict[str, Any]:
    """The defaults that suit the kind which an `auto` target's other keys imply."""
    neutral = {key: value for key, value in defaults.items() if key not in _DECIDING_KEYS}
    kind = evident_kind(Reading(**own.over(Layer(neutral)).values_for(Reading)))
    has_selector = {*defaults, *own.values} & {"select", "items"}
    values = defaults if has_selector or own.values.keys() & _DECIDING_KEYS else neutral
    if "ignore" in defaults:
        # JSON does not use the selectors, but they stay because they are in its stored hashes.
        selectors = (each for each in values.get("ignore", ()) if not each.startswith("$"))
        paths = (each for each in defaults["ignore"] if each.startswith("$") and kind is Kind.JSON)
        values = {**values, "ignore": (*selectors, *paths)}
    return {key: values[key] for key in values if key in MIXABLE_KEYS or KEYS[key].is_for(kind)}


def _intervals(layer: Layer, explicit: frozenset[str]) -> dict[str, float]:
    """Both intervals of a target. Its kind's cadence shortens those that are not explicit."""
    values = layer.over(Layer({key: DEFAULTS[key] for key in _INTERVALS})).values
    least, most = values["min_interval"], values["max_interval"]
    cadence = TRAITS[layer.kind].cadence
    if cadence and "max_interval" not in explicit:
        most = max(min(most, cadence), least if "min_interval" in explicit else 0)
    return {"min_interval": min(least, most), "max_interval": most}


def _contradictions(values: dict[str, Any]) -> Iterator[KeyProblem]:
    if values.get("min_interval", 0) > values.get("max_interval", math.inf):
        yield "min_interval", "min_interval is longer than max_interval"
    if "interval" in values and values.keys() & _INTERVALS:
        yield "interval", "sets both min_interval and max_interval: give it or them"
    if "body" in values and "form" in values:
        yield "form", "give only one of `body` and `form`"
    if values.get("method") in BODILESS_METHODS and values.keys() & {"body", "form"}:
        yield "method", f"{values['method']} sends no `body` or `form`: write POST"
    if "client_key" in values and "client_cert" not in values:
        yield "client_key", "needs `client_cert` beside it"


def _plain_value(key: str, value: Any) -> Any:
    """A model's value in the plain types of a target, so that no parser is pickled with it."""
    match key:
        case "kind":
            return Kind(value)
        case "fields":
            return Fields(**value.given())
        case "expect_status":
            return tuple(sorted({code for codes in value for code in codes}))
        case "user_agent":
            return value.strip()
    if isinstance(value, list):
        return tuple(map(str, value))
    return str(value) if isinstance(value, str) else value

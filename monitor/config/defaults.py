"""How a target's own settings combine with the `defaults` in force where it is listed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from monitor.config.addresses import Header
from monitor.target import TRAITS, Kind, Reading, Target

INTERVALS = frozenset({"min_interval", "max_interval"})

_BUILT_IN = Target("", "", "", "")
_KEYS_OF_SOME_KINDS = frozenset[str]().union(*(traits.keys for traits in TRAITS.values()))
# On an `auto` target these settle the kind. From `defaults` they would turn feeds into pages.
_SETTLING = frozenset({"ignore", "ignore_patterns", "render", "embedded"})
# An `auto` target may mix these freely: the first that settles its kind wins.
_MIXABLE = frozenset({"select", "items", "fields", "ignore", "ignore_patterns"})


@dataclass(frozen=True, slots=True)
class Layer:
    """The settings that a target, or a `defaults` section, gives."""

    values: Mapping[str, Any] = field(default_factory=dict)
    headers: Mapping[str, Header] = field(default_factory=dict)
    # Those of its intervals that hold even for a kind with a cadence of its own.
    firm: frozenset[str] = frozenset()

    @property
    def kind(self) -> Kind:
        return Kind(self.values.get("kind", Kind.AUTO))

    def over(self, base: "Layer") -> "Layer":
        values = {**base.values, **self.values}
        least, most = values.get("min_interval", 0), values.get("max_interval", math.inf)
        if least > most:
            # The interval that was inherited gives way, and leaves the policy room to choose.
            if "min_interval" in self.values:
                values["max_interval"] = least * 2
            else:
                values["min_interval"] = most / 2
        return Layer(values, {**base.headers, **self.headers}, base.firm | self.firm)


def inherit(own: Layer, defaults: Layer) -> Layer:
    """A target's settings: its own, over the defaults that are meant for its kind."""
    merged = own.over(defaults)
    values = usable(defaults, merged.kind)
    if merged.kind is not Kind.HEALTH:
        values.pop("confirmations", None)  # it would delay every page's changes unasked
    if merged.kind is Kind.AUTO:
        values = _for_auto(own, values)
    layer = own.over(Layer(values, defaults.headers, defaults.firm))
    return Layer(layer.values, layer.headers, layer.firm | (own.values.keys() & INTERVALS))


def usable(defaults: Layer, kind: Kind) -> dict[str, Any]:
    """The defaults that a target of this kind can use."""
    values = {key: value for key, value in defaults.values.items() if takes(kind, key)}
    if "ignore" in values:
        values["ignore"] = tuple(each for each in values["ignore"] if can_ignore(kind, each))
    return values


def _for_auto(own: Layer, defaults: dict[str, Any]) -> dict[str, Any]:
    """The defaults that suit the kind which an `auto` target's other keys make evident."""
    harmless = {key: value for key, value in defaults.items() if key not in _SETTLING}
    kind = evident_kind(own.over(Layer(harmless)))
    has_selector = {*defaults, *own.values} & {"select", "items"}
    values = defaults if has_selector or own.values.keys() & _SETTLING else harmless
    if "ignore" in defaults:
        # JSON pays no heed to selectors, but they are part of its stored settings: keep them.
        selectors = (each for each in values.get("ignore", ()) if not each.startswith("$"))
        paths = (each for each in defaults["ignore"] if each.startswith("$") and kind is Kind.JSON)
        values = {**values, "ignore": (*selectors, *paths)}
    return {key: value for key, value in values.items() if key in _MIXABLE or takes(kind, key)}


def evident_kind(layer: Layer) -> Kind:
    """The stated kind, or the one that the keys leave no doubt about, or `auto`."""
    keys = layer.values.keys() & _KEYS_OF_SOME_KINDS & Reading.__dataclass_fields__.keys()
    if layer.kind is Kind.AUTO and keys:
        from monitor.detection.kinds.auto import implied

        if choice := implied(Reading(**{key: layer.values[key] for key in keys})):
            return choice[0]
    return layer.kind


def unused_keys(layer: Layer) -> list[str]:
    """The keys that the target's kind has no use for."""
    kind, excused = evident_kind(layer), _MIXABLE if layer.kind is Kind.AUTO else ()
    return [key for key in sorted(layer.values) if not takes(kind, key) and key not in excused]


def takes(kind: Kind, key: str) -> bool:
    return key in TRAITS[kind].keys or key not in _KEYS_OF_SOME_KINDS


def can_ignore(kind: Kind, expression: str) -> bool:
    """Whether an entry of `ignore` is for this kind: JSONPaths for JSON, selectors for pages."""
    return kind is Kind.AUTO or expression.startswith("$") == (kind is Kind.JSON)


def intervals(layer: Layer) -> dict[str, float]:
    """Both intervals of a target. A kind's cadence shortens those that are not firm."""
    built_in = Layer({key: getattr(_BUILT_IN, key) for key in INTERVALS})
    values = layer.over(built_in).values
    least, most = values["min_interval"], values["max_interval"]
    cadence = TRAITS[layer.kind].cadence
    if cadence and "max_interval" not in layer.firm:
        most = max(min(most, cadence), least if "min_interval" in layer.firm else 0)
    return {"min_interval": min(least, most), "max_interval": most}

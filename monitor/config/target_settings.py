"""Read the settings of one target, or of one `defaults` section, and find their mistakes."""

import math
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

from monitor.config import pem_files
from monitor.config.bodies import BODILESS_METHODS
from monitor.config.credentials import headers_of
from monitor.config.defaults import INTERVALS, Layer, can_ignore, evident_kind, takes, unused_keys
from monitor.config.models import TargetSettings
from monitor.config.validation import validate
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map, Node
from monitor.target import TRAITS, Fields, Kind

Fault = tuple[str, str]  # a key, and what is wrong with it


def read_layer(node: Node, line: int, source: Source, label: str = "") -> Layer | None:
    """None if the settings have problems, which are then reported."""
    settings = validate(TargetSettings, node, line, source, label)
    if settings is None:
        return None
    values = {key: _final(key, value) for key, value in settings.given().items()}
    values.pop("headers", None)
    faults = [*_contradictions(values)] or [*pem_files.resolve(values, source)]
    if report_faults(faults, node, line, source, label):
        return None
    if "form" in values:
        values["body"] = values.pop("form")
    if values.get("method") in BODILESS_METHODS:
        values["body"] = None  # not even one from `defaults`
    if "interval" in values:
        values |= dict.fromkeys(INTERVALS, values["interval"])
    firm = "interval" in values or TRAITS[values.get("kind", Kind.AUTO)].cadence
    with source.report.catching(source.at(line), label):
        return Layer(values, headers_of(settings), INTERVALS.intersection(values if firm else ()))
    return None


def report_faults(
    faults: list[Fault], node: Node, line: int, source: Source, label: str = ""
) -> bool:
    """Report each on the line of its key, and say whether there was any."""
    for key, cause in faults:
        given = key.partition(".")[0]
        at = node.line_of(given) if isinstance(node, Map) and given in node else line
        source.report.problem(source.at(at), f"{label}{'.' if label else ''}{key}: {cause}")
    return bool(faults)


def misplaced_keys(own: Layer, layer: Layer) -> Iterator[Fault]:
    """A target's own keys that its kind has no use for. `layer` has what it inherits too."""
    for key in unused_keys(layer):
        wanted = " or ".join(k for k in Kind if k is not Kind.AUTO and takes(k, key))
        yield key, f"needs `kind: {wanted}`, and this target's kind is {evident_kind(layer)}"
    kind = layer.kind
    if takes(kind, "ignore") and not all(can_ignore(kind, e) for e in own.values.get("ignore", ())):
        wanted = "JSONPaths, such as $.updated," if kind is Kind.JSON else "CSS or xpath: selectors"
        yield "ignore", f"takes {wanted} on a target whose kind is {kind}"


def request_faults(layer: Layer) -> Iterator[Fault]:
    """Requests that cannot be made, or cannot give what the target reads."""
    values = layer.values
    method = values.get("method", "GET")
    if method == "HEAD" and not TRAITS[layer.kind].any_answer:
        yield "method", "HEAD gets no body to read, so it needs `kind: health`"
    elif method == "HEAD" and values.keys() & {"expect_body", "expect_json"}:
        yield "method", "HEAD gets no body for `expect_body` or `expect_json` to match"
    if values.get("render") and not find_spec("playwright"):
        yield "render", "needs Playwright: pip install 'adaptive-monitor[render]'"
    elif values.get("render") and (method != "GET" or values.get("body")):
        yield "render", "a browser loads a page with GET: remove `method`, `body` and `form`"


def _contradictions(values: dict[str, Any]) -> Iterator[Fault]:
    if values.get("min_interval", 0) > values.get("max_interval", math.inf):
        yield "min_interval", "min_interval is longer than max_interval"
    if "interval" in values and values.keys() & INTERVALS:
        yield "interval", "sets both min_interval and max_interval: give it or them"
    if "body" in values and "form" in values:
        yield "form", "give only one of `body` and `form`"
    if values.get("method") in BODILESS_METHODS and values.keys() & {"body", "form"}:
        yield "method", f"{values['method']} sends no `body` or `form`: write POST"
    if "client_key" in values and "client_cert" not in values:
        yield "client_key", "needs `client_cert` beside it"


def _final(key: str, value: Any) -> Any:
    """A model's value as a target holds it: plain, so that no parser is pickled with it."""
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

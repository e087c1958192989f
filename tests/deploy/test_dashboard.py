"""The dashboard's file, against the models that Grafana generates from its own schemas."""

import enum
import itertools
import json
import types
import typing

import pytest
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.cog.runtime import panelcfg_config
from grafana_foundation_sdk.models import units
from grafana_foundation_sdk.models.dashboard import Dashboard, DataTransformerConfig

from tests.support.needs import ROOT

TEXT = (ROOT / "deploy/grafana/dashboards/monitor.json").read_text()
DASHBOARD = json.loads(TEXT)
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return {(path, value)}
    pairs = value.items() if isinstance(value, dict) else enumerate(value)
    return {leaf for key, each in pairs for leaf in leaves(each, (*path, key))}


def fits(value, hint):
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return any(fits(value, part) for part in parts)
    if origin is typing.Literal:
        return value in parts
    if origin is list:
        return isinstance(value, list) and all(fits(each, parts[0]) for each in value)
    if issubclass(origin or hint, enum.Enum):
        return value in list(hint)
    return isinstance(value, int | float if hint is float else origin or hint)


def misfits(model):
    """The models check no types or enums as they read."""
    if isinstance(model, list):
        return [misfit for each in model for misfit in misfits(each)]
    if isinstance(model, enum.Enum) or not hasattr(model, "to_json"):
        return []
    hints, values = typing.get_type_hints(type(model)), vars(model)
    wrong = [(name, values[name]) for name, hint in hints.items() if not fits(values[name], hint)]
    return wrong + misfits(list(values.values()))


def faults(text):
    register_default_plugins()
    model = Dashboard.from_json(json.loads(text))
    for panel in model.panels:  # the one list that the models leave unread
        if steps := getattr(panel, "transformations", None):
            panel.transformations = [DataTransformerConfig.from_json(step) for step in steps]
    kept = leaves(json.loads(JSONEncoder().encode(model)))
    return [*(leaves(json.loads(text)) - kept), *misfits(model)]


def test_grafanas_models_know_every_key_type_and_choice():
    assert faults(TEXT) == []
    assert all(panelcfg_config(panel["type"]) for panel in PANELS)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [('"fillOpacity"', '"fillOpacty"'), ('"bottom"', '"below"'), ('"w": 8', '"w": "8"')],
)
def test_the_models_would_notice_a_slip(right, wrong):
    assert faults(TEXT.replace(right, wrong))


def test_every_panel_has_a_description_a_unit_and_the_chosen_data_source():
    for panel in PANELS:
        unit = panel["fieldConfig"]["defaults"]["unit"]
        assert unit in vars(units).values() or unit.startswith("suffix:"), panel["title"]
        assert panel["description"]
        assert panel["datasource"] == {"type": "prometheus", "uid": "${datasource}"}


def test_panels_fill_the_grid_without_overlap():
    boxes = [panel["gridPos"] for panel in DASHBOARD["panels"]]
    cells = [
        (box["x"] + right, box["y"] + down)
        for box in boxes
        for right, down in itertools.product(range(box["w"]), range(box["h"]))
    ]
    assert sorted(cells) == list(itertools.product(range(24), range(len(cells) // 24)))
    assert len({panel["id"] for panel in DASHBOARD["panels"]}) == len(boxes)

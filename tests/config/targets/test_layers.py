import math

import pytest

from monitor.target import Kind, Reading

STARTER = "min_interval: 1m, max_interval: 24h"


def intervals(target):
    return target.min_interval, target.max_interval


def test_interval_sets_both_intervals(target):
    assert intervals(target("interval: 5m", defaults=STARTER)) == (300, 300)
    assert intervals(target(defaults="interval: 10s")) == (10, 10)
    assert intervals(target("max_interval: 1h", defaults="interval: 10s")) == (10, 3600)


@pytest.mark.parametrize(
    ("keys", "defaults", "expected"),
    [
        ("", "", (60, 60)),
        ("", STARTER, (60, 60)),
        ("", "min_interval: 15m, max_interval: off", (60, 60)),
        ("", "min_interval: 0", (0, 60)),
        ("", "max_interval: 10s", (5, 10)),
        ("", "interval: 5m", (300, 300)),
        ("", "kind: health, max_interval: 10m", (60, 600)),
        ("interval: 1h", STARTER, (3600, 3600)),
        ("min_interval: 10s", STARTER, (10, 60)),
        ("min_interval: 5m", STARTER, (300, 300)),
        ("max_interval: 1h", STARTER, (60, 3600)),
        ("max_interval: off", STARTER, (60, math.inf)),
    ],
)
def test_a_health_check_runs_every_minute_unless_told_otherwise(target, keys, defaults, expected):
    assert intervals(target(f"kind: health, {keys}", defaults=defaults)) == expected


def test_a_file_of_health_checks_is_not_slowed_by_the_main_files_defaults(config, write):
    write("up.yml", "defaults: {kind: health}\ntargets: [http://a/]")
    (check,) = config(f"defaults: {{{STARTER}}}\ninclude: up.yml").targets
    assert intervals(check) == (60, 60)


@pytest.mark.parametrize("keys", ["", "kind: page,", "kind: json,", "select: p,"])
def test_default_confirmations_reach_only_health_checks(target, keys):
    assert target(keys, defaults="confirmations: 3").reading.confirmations == 1
    assert target(f"{keys} confirmations: 2").reading.confirmations == 2
    assert target("kind: health", defaults="confirmations: 3").reading.confirmations == 3


def test_default_confirmations_that_were_meant_for_pages_get_a_warning(config):
    loaded = config("defaults: {kind: page, confirmations: 2}\ntargets: [http://a/]")
    assert "reaches only health targets" in loaded.warnings[0]


def test_each_kind_takes_its_own_part_of_a_default_ignore(target):
    defaults = "ignore: [nav, $.updated]"
    assert target("kind: json", defaults=defaults).reading.ignore == ("$.updated",)
    assert target("kind: page", defaults=defaults).reading.ignore == ("nav",)
    assert target("fields: {id: n}", defaults=defaults).reading.ignore == ("$.updated",)
    assert target("ignore_patterns: x", defaults=defaults).reading.ignore == ("nav",)
    assert target(defaults=defaults).reading == Reading()
    assert target(defaults="kind: json, ignore: nav").reading == Reading(Kind.JSON)


def test_a_default_render_reaches_only_pages(target):
    pytest.importorskip("playwright")
    keys = ["kind: page", "select: p", "", "kind: feed", "select: $.a", "kind: health"]
    rendered = [key for key in keys if target(key, defaults="render: true").access.render]
    assert rendered == ["kind: page", "select: p"]


@pytest.mark.parametrize("keys", ["items: li", "select: p", "select: $.a", "kind: page", ""])
def test_a_default_that_does_not_suit_a_target_is_no_error(target, keys):
    defaults = "ignore_order: true, updates: true, backfill: true, pages: 2, allow_empty: true"
    assert target(keys, defaults=defaults).url

from collections import Counter
from dataclasses import replace

import pytest

from monitor.reporting.overview import Overview, read_overview
from monitor.reporting.waiting import waiting
from monitor.settings import Config, HostLimit, HostLimits
from monitor.storage.keys import SHARDS
from monitor.storage.reports import Replica, Reports, TargetReport
from monitor.storage.rows import CooldownRow, TargetConfigRow, TargetState
from monitor.storage.target_queries import Totals
from monitor.target import Kind, Reading
from tests.support.site import sole_daemon
from tests.support.stored import bind, commit, record, target

NOW = 1_000_000.0
REPLICA = Replica("one", "box", 1, "127.0.0.1:1", "1", 1.0, frozenset(range(SHARDS)))
OVERVIEW = Overview(Config(), NOW, Totals(Counter(), Counter(), 120.0, 0), (REPLICA,))
READY = TargetState(last_probe=NOW - 100, last_success=NOW - 100, demand=1.0)
FAILED = {"failures": 3, "last_error": "HTTP 500", "last_probe": NOW - 1}
LINK = "http://127.0.0.1:1/next"


def wait(overview=OVERVIEW, cooldown=None, **state):
    report = TargetReport(1, TargetConfigRow.of(target("a")), READY._replace(**state), cooldown)
    return waiting(report, overview)


@pytest.mark.parametrize(
    ("state", "cause", "words", "left"),
    [
        ({}, "turn", "its share means a probe about every 5m", None),
        ({"demand": 100.0}, "turn", "every 1m, its min_interval", None),
        ({"demand": 1e-9}, "turn", "every 24h, its max_interval", None),
        ({"last_probe": NOW - 20}, "min_interval", "min_interval of 1m", 40),
        ({"last_probe": NOW - 90_000}, "overdue", "past its max_interval of 24h", None),
        ({"last_probe": None, "last_success": None}, "baseline", "first probe", None),
        ({"cooldown": NOW + 9}, "host_cooldown", "127.0.0.1:1", 9),
        ({"cooldown": NOW - 9}, "turn", "its turn", None),
        ({"hold": "fresh", "not_before": NOW + 9}, "fresh", "cache headers", 9),
        ({"hold": "fresh", "not_before": NOW + 9, "last_probe": NOW}, "min_interval", "1m", 60),
        ({"hold": "fresh", "not_before": NOW - 9}, "turn", "its turn", None),
        (FAILED | {"hold": "backoff", "not_before": NOW + 9}, "backoff", "3 failures in a", 59),
        (FAILED | {"hold": "throttled", "not_before": NOW + 99}, "throttled", "HTTP 500", 99),
        (FAILED | {"hold": "gone", "not_before": NOW + 99}, "gone", "probed rarely", 99),
        (FAILED | {"last_probe": NOW - 99}, "retry", "another try", None),
        ({"follow_url": LINK, "outcome": "followed", "last_probe": NOW}, "following", "next", None),
        ({"follow_url": LINK, "kind": "sitemap", "last_probe": NOW}, "following", "next", None),
        ({"follow_url": LINK, "kind": "feed", "last_probe": NOW}, "min_interval", "1m", 60),
    ],
)
def test_the_state_gives_the_cause_and_its_end(state, cause, words, left):
    answer = wait(**state)
    assert (answer.cause, answer.until) == (cause, left and NOW + left)
    assert words in answer.reason
    assert LINK not in answer.reason


def test_having_no_daemon_or_no_owner_comes_before_any_other_cause():
    idle = replace(REPLICA, shards=frozenset())
    assert wait(replace(OVERVIEW, replicas=()), NOW + 9, **FAILED).cause == "stopped"
    assert wait(replace(OVERVIEW, replicas=(idle,)), NOW + 9, **FAILED).cause == "unowned"


async def causes(database, config=OVERVIEW.config):
    reports = Reports(database)
    overview = await read_overview(reports, config, NOW)
    return {each.definition.name: waiting(each, overview).cause for each in await reports.targets()}


async def test_a_host_limit_is_named_only_where_it_binds(database):
    strict = HostLimits(overrides=(("slow.test", HostLimit(gap=30.0)),))
    async with sole_daemon(database) as lease:
        rows = await bind(
            lease,
            target("eager", host="a.slow.test", min_interval=0.0),
            target("patient", host="b.slow.test", min_interval=60.0),
            target("free", host="other.test", min_interval=0.0),
        )
        await commit(lease, *(record(r, demand=1.0, last_success=NOW - 99) for r in rows.values()))
        found = await causes(database, Config(hosts=strict))
    assert found == {"eager": "host_limit", "patient": "turn", "free": "turn"}


@pytest.mark.parametrize("shared", [False, True])
async def test_the_subdomains_of_a_shared_domain_are_limited_together(database, shared):
    # Each subdomain gets a probe a minute, and the limit allows two.
    limits = HostLimits(overrides=(("slow.test", HostLimit(gap=30.0, shared=shared)),))
    subdomains = [target(name, host=f"{name}.slow.test", min_interval=60.0) for name in "abc"]
    async with sole_daemon(database) as lease:
        rows = await bind(lease, *subdomains, target("free", host="other.test"))
        await commit(lease, *(record(r, demand=1.0, last_success=NOW - 99) for r in rows.values()))
        reports = Reports(database)
        overview = await read_overview(reports, Config(hosts=limits), NOW)
        waits = {each.definition.name: waiting(each, overview) for each in await reports.targets()}
    assert waits.pop("free").cause == "turn"
    assert {each.cause for each in waits.values()} == {"host_limit" if shared else "turn"}
    assert ("the limits for slow.test allow a probe every 30s" in waits["a"].reason) == shared


@pytest.mark.parametrize("holds_health", [False, True])
async def test_a_cooldown_holds_the_targets_of_its_host_and_maybe_its_health_checks(
    database, holds_health
):
    check = target("check", reading=Reading(Kind.HEALTH))
    async with sole_daemon(database) as lease:
        rows = await bind(lease, target("a"), target("b"), target("c", host="other.test"), check)
        throttled = record(rows["a"], failures=1, hold="throttled", not_before=NOW + 9)
        cooldown = CooldownRow("127.0.0.1:1", NOW + 9, holds_health=holds_health)
        await commit(lease, replace(throttled, cooldowns=(cooldown,)))
        found = await causes(database)
    assert found.pop("check") == ("host_cooldown" if holds_health else "baseline")
    assert found == {"a": "throttled", "b": "host_cooldown", "c": "baseline"}

import csv
import json
import sys
from bisect import bisect_left
from itertools import pairwise

import pytest

from monitor.cli import main
from monitor.scheduling import POLICIES
from tests.support.commands import Commands, Done
from tests.support.stored import bind, commit, item, join, record, target

ITEMS = [("a, b", 1000 + 70 * n) for n in range(40)] + [("c", 1003 + 500 * n) for n in range(5)]


@pytest.fixture
def simulate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rates").write_text("0.25\n0.04\n0.01\n")
    (tmp_path / "trace").write_text("".join(f'"{name}",{time}\n' for name, time in ITEMS))

    def run(words):
        try:
            code = main(["simulate", *words.split()])
        except SystemExit as stop:
            code = stop.code
        return Done(code, *capsys.readouterr())

    return run


def test_rates_compare_every_policy_and_a_seed_repeats_the_run(simulate):
    done = simulate("--rates rates --ticks 300 --json --seed 4")
    assert [line["policy"] for line in done.records] == list(POLICIES)
    assert {round(line["lower_bound"], 6) for line in done.records} == {0.32}
    assert done == simulate("--rates rates --ticks 300 --json --seed 4")
    assert done != simulate("--rates rates --ticks 300 --json --seed 5")


def test_a_mean_delay_is_given_to_each_target_within_the_budget(simulate):
    done = simulate("--trace trace --tick 10s --mean-delay 30s --policy adaptive --json")
    assert (done.records[0]["longest_gap_seconds"], done.err) == (60, "")
    assert "misses the mean" in simulate("--trace trace --tick 1m --mean-delay 30s --budget 1").err
    for result in simulate("--rates rates --ticks 600 --mean-delay 5s --json").records:
        assert result["probes_per_tick"] == pytest.approx(0.3, rel=0.05)


def test_a_trace_leaves_out_the_policies_that_must_be_told_the_rates(simulate):
    rows = simulate("--trace trace --tick 10s").out.splitlines()[1:]
    assert [row.split()[0] for row in rows] == ["adaptive", "paced", "round-robin", "greedy"]
    assert "mean rate" in simulate("--trace trace --tick 10s --policy cyclic").err


def test_the_probe_log_gives_the_same_score_to_anyone(simulate, tmp_path):
    done = simulate(
        "--trace trace --tick 7.5s --policy paced --warmup 5m --tail 5m --min-interval 30s"
        " --probe-log log --json"
    )
    rows = list(csv.DictReader((tmp_path / "log").read_text().splitlines()))
    delays = []
    for name, time in ITEMS:
        probes = [float(row["timestamp"]) for row in rows if row["target"] == name]
        assert min(b - a for a, b in pairwise(probes)) >= 30
        if 1300 <= time <= 3430:
            delays.append(probes[bisect_left(probes, time)] - time)
    result = json.loads(done.out)
    assert result["probes"] == len(rows)
    assert result["mean_delay_seconds"] == pytest.approx(sum(delays) / len(delays))


@pytest.mark.parametrize("source", ["--rates rates --ticks 50", "--trace trace --tick 1m"])
def test_a_plot_shows_each_policy(simulate, tmp_path, source):
    assert simulate(f"{source} --policy paced --policy greedy --plot out.svg").code == 0
    drawing = (tmp_path / "out.svg").read_text()
    assert "paced" in drawing and "greedy" in drawing


def test_without_matplotlib_a_plot_is_refused_before_the_run(simulate, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    done = simulate("--rates rates --json --plot out.png")
    assert (done.code, done.out) == (2, "")
    assert "adaptive-monitor[plot]" in done.err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--rates absent", "absent: cannot be read"),
        ("--rates trace", "trace:1:"),
        ("--rates rates --budget 0", "whole number"),
        ("--rates rates --warmup 1d", "applies only to --trace"),
        ("--rates rates --plot out.doc", "must end in"),
        ("--trace trace", "needs --tick"),
        ("--trace trace --tick 0", "shorter than 1ms"),
        ("--trace trace --tick 1m --warmup 14d", "no item is left"),
        ("--trace trace --tick 1m --min-interval 1h --max-interval 1m", "at least"),
        ("--trace trace --tick 1m --probe-log log", "exactly one --policy"),
        ("--trace trace --tick 1m --policy paced --probe-log trace", "would overwrite"),
        ("--trace trace --tick 1m --policy paced --probe-log no/log", "cannot be written"),
    ],
)
def test_bad_usage_names_its_cause(simulate, words, cause):
    done = simulate(words)
    assert (done.code, done.out) == (2, "")
    assert cause in done.err


async def test_stored_history_is_replayed_at_the_configs_budget(
    tmp_path, database, database_url, capsys
):
    monitor = Commands(tmp_path, database_url, capsys)
    monitor.configure("budget: 1\ntick: 5s\ntargets: ['http://127.0.0.1:1/a']")
    assert "no history" in (await monitor("simulate", "--history")).err
    lease = await join(database)
    row = (await bind(lease, target("a"), target("silent")))["a"]
    await commit(lease, record(row, [item(row, str(n), 1005.0 + 100 * n) for n in range(11)]))
    (result,) = (
        await monitor("simulate", "--history", "--policy", "round-robin", "--json")
    ).records
    assert (result["probes"], result["items"], result["longest_gap_seconds"]) == (200, 11, 10)


def test_a_spend_or_a_goal_sets_the_probes(simulate):
    common = "--trace trace --tick 2s --policy paced --json"
    (spent,) = simulate(f"{common} --spend 3/m").records
    assert spent["probes"] == pytest.approx(2730 / 20, rel=0.05)
    (timed,) = simulate(f"{common} --delay-goal 20s").records
    assert timed["mean_delay_seconds"] == pytest.approx(20, rel=0.25)
    (steady,) = simulate("--rates rates --ticks 900 --policy adaptive --spend 0.5/s --json").records
    assert steady["probes_per_tick"] == pytest.approx(0.5, rel=0.03)
    assert steady["lower_bound"] == pytest.approx(0.64)


def test_pings_shorten_the_delay_as_far_as_they_are_reliable(simulate):
    common = "--trace trace --tick 2s --policy paced --spend 2/m --json --push 100%"
    always, half, never = (
        simulate(f"{common} --push-reliability {part}").records[0]["mean_delay_seconds"]
        for part in (1, 0.5, 0)
    )
    assert always <= 2 < half < never
    assert "needs --push" in simulate("--trace trace --tick 2s --push-reliability 1").err
    assert "from 0 to 1" in simulate("--trace trace --tick 2s --push 20").err

import numpy as np
import pytest

from benchmarks import peers, shapes
from monitor import scheduling as paper
from monitor.simulation.inputs import read_trace
from monitor.simulation.simulator import Setup, Trace, replay, run_steady, score
from monitor.times import DAY, HOUR
from tests.support.needs import shared
from tests.support.virtual import START, poisson_times

RATES = [0.4, 0.2, 0.1, 0.05, 0.05, 0.02, 0.01]


def cost(rates, policy, budget, ticks):
    return run_steady(rates, Setup(policy, budget), ticks).cost


@pytest.mark.parametrize("budget", [1, 3, 8])
@pytest.mark.parametrize(
    ("policy", "closed_form", "ticks", "tolerance"),
    [
        ("round-robin", paper.round_robin_cost, 420, 1e-6),
        ("cyclic", paper.cyclic_cost, 768, 1e-6),
        ("memoryless", paper.memoryless_cost, 6000, 0.04),
    ],
)
def test_a_run_costs_what_the_closed_form_says(policy, closed_form, ticks, tolerance, budget):
    expected = closed_form(RATES, budget)
    assert cost(RATES, policy, budget, ticks) == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("seed", range(5))
def test_runs_on_generated_rates_keep_the_papers_factors(seed):
    rng = np.random.default_rng(seed)
    rates, c = rng.lognormal(-4, 1.5, rng.integers(2, 30)).tolist(), int(rng.integers(2, 6))
    bound = paper.lower_bound(rates, c)
    assert 1 <= cost(rates, "memoryless", c, 1500) / bound <= 2 + (c - 1) / c
    assert 1 <= cost(rates, "cyclic", c, 1500) / bound <= 3 + (c - 1) / c


def test_greedy_grows_with_n_on_halving_rates_while_the_bound_does_not():
    halving = [0.5**i for i in range(1, 13)]
    few, many = (cost(halving[:n], "greedy", 1, 10_000) for n in (6, 12))
    assert many > 1.8 * few and many > 12 / 4
    assert many > paper.memoryless_cost(halving)
    assert paper.lower_bound(halving) < 3


@pytest.mark.parametrize("budget", [1, 3])
def test_adaptive_converges_to_the_optimal_memoryless_schedule(budget):
    run = run_steady(RATES, Setup("adaptive", budget), 8000)
    assert run.cost == pytest.approx(paper.memoryless_cost(RATES, budget), rel=0.04)
    assert np.array(run.probes) / 4000 == pytest.approx(
        1 - (1 - paper.shares(RATES)) ** budget, abs=0.025
    )


@pytest.mark.parametrize("tick", [1.0, 600.0])
@pytest.mark.parametrize(
    ("rates", "budget"), [([1 / i for i in range(1, 41)], 1), ([0.1] * 20, 2)], ids=["1/i", "equal"]
)
def test_paced_comes_within_two_percent_of_even_spacing(rates, budget, tick):
    run = run_steady(rates, Setup("paced", budget, tick), 5000)
    assert 0.999 < run.cost / paper.even_cost(rates, budget) < 1.02


def test_a_target_that_never_publishes_troubles_no_policy():
    costs = [cost([0.5, 0.0], policy, 1, 600) for policy in paper.POLICIES]
    assert min(costs) >= 0.5 and max(costs) <= 0.75


def test_a_score_is_the_wait_for_the_first_probe_at_or_after_each_item():
    trace = Trace.of([("b", 130), ("a", 100), ("a", 115), ("a", 120), ("b", 105)], silent=["c"])
    probes = [np.array([110.0, 120.0]), np.array([125.0]), np.array([140.0])]
    result = score(trace, probes)
    assert result.delays.tolist() == [10, 5, 0, 20, 10]
    assert (result.probes, result.unfound, result.longest_gap) == (4, 1, 40)
    assert (result.mean_delay, result.mean_target_delay) == (9, 10)
    assert score(trace, probes, warmup=10, tail=5).delays.tolist() == [5, 0]


@pytest.mark.parametrize("policy", ["adaptive", "paced", "greedy"])
def test_a_learning_policy_cannot_see_ahead(policy):
    rng, fork = np.random.default_rng(0), START + 5 * DAY
    past = [(str(key), time) for key in range(5) for time in poisson_times(rng, 1 + key, 0, 5)]
    runs = [
        replay(Trace.of(past + [(name, fork + HOUR)] * 50), Setup(policy, 1, 900.0))
        for name in "04"
    ]
    for one, other in zip(*runs, strict=True):
        assert one[one <= fork].tolist() == other[other <= fork].tolist()


def test_paced_beats_a_feed_readers_rule_on_real_news_at_its_own_spend():
    whole = read_trace(shared("traces/news.csv.gz"))
    trace = Trace.of(
        (name, time)
        for name, times in list(zip(whole.names, whole.times, strict=True))[::5]
        for time in times
        if time < whole.start + 28 * DAY
    )
    peer = score(trace, peers.poll(trace, peers.miniflux, np.random.default_rng(0)), 14 * DAY, DAY)
    setup = Setup("paced", 1, (trace.end - trace.start) / peer.probes)
    assert score(trace, replay(trace, setup), 14 * DAY, DAY).mean_delay < 0.7 * peer.mean_delay


def test_on_timed_releases_paced_goes_below_the_bound_for_steady_rates():
    trace = shapes.synthetic(shapes.scheduled, np.random.default_rng(0))
    roots = np.sqrt(trace.mean_rates())
    steady_best = 600 * roots.sum() ** 2 / (2 * (roots**2).sum())
    result = score(trace, replay(trace, Setup("paced", 1, 600.0)), 14 * DAY, DAY)
    assert result.mean_delay < 0.5 * steady_best

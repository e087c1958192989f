import numpy as np
import pytest

from monitor import scheduling as paper
from monitor.simulation.driver import Setup
from monitor.simulation.steady import run_steady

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

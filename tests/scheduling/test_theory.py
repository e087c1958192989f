import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor import scheduling as paper

HARMONIC = 1 / np.arange(1, 1001)
HALVING = 0.5 ** np.arange(1, 21)
rate_vectors = st.lists(st.floats(-12, 1).map(lambda power: 10**power), min_size=1, max_size=60)
budgets = st.integers(1, 80)


@pytest.mark.parametrize(
    ("rates", "budget", "bound", "even", "round_robin"),
    [
        (HARMONIC, 1, 1909.7, 1913.4, 3746),
        (HARMONIC, 10, 191.0, 194.7, 378.0),
        (HALVING, 1, 2.909, 3.409, 10.5),
        ([0.01] * 100, 5, 10.0, 10.5, 10.5),
    ],
)
def test_closed_forms_give_the_known_figures(rates, budget, bound, even, round_robin):
    assert paper.lower_bound(rates, budget) == pytest.approx(bound, rel=3e-4)
    assert paper.even_cost(rates, budget) == pytest.approx(even, rel=3e-4)
    assert paper.round_robin_cost(rates, budget) == pytest.approx(round_robin, rel=3e-4)


def test_with_probes_to_spare_the_bound_is_the_sum_of_the_rates():
    assert paper.lower_bound([0.5, 0.25], budget=50) == 0.75


@given(rate_vectors)
def test_one_memoryless_probe_costs_the_square_of_the_summed_roots(rates):
    assert paper.memoryless_cost(rates) == pytest.approx(np.sqrt(rates).sum() ** 2)


@given(rate_vectors, budgets)
def test_each_schedule_lies_between_the_bound_and_its_factor(rates, c):
    bound = paper.lower_bound(rates, c)
    assert 1 - 1e-9 <= paper.memoryless_cost(rates, c) / bound <= 2 + (c - 1) / c + 1e-9
    assert 1 - 1e-9 <= paper.cyclic_cost(rates, c) / bound <= 3 + (c - 1) / c + 1e-9
    assert paper.round_robin_cost(rates, c) / bound >= 1 - 1e-9


@given(rate_vectors)
def test_cyclic_periods_are_the_next_power_of_two_and_never_collide(rates):
    periods, offsets = paper.cyclic_schedule(rates)
    wanted = 1 / paper.shares(rates)
    assert ((wanted <= periods * (1 + 1e-9)) & (periods < 2 * wanted)).all()
    assert not (periods & (periods - 1)).any()
    meet = (offsets[:, None] - offsets) % np.minimum(periods[:, None], periods) == 0
    assert meet.sum() == len(rates)


def test_a_cycle_too_long_to_write_out_is_still_scheduled():
    periods, _ = paper.cyclic_schedule(0.5 ** np.arange(1, 91))
    assert periods.max() > 2**45


@pytest.mark.parametrize("rates", [[1, -1], [float("nan")], [float("inf")], [[1, 2]]])
def test_impossible_rates_are_refused(rates):
    with pytest.raises(ValueError, match="rates must be"):
        paper.lower_bound(rates)

import numpy as np
import pytest

from benchmarks import peers, shapes
from monitor.simulation.driver import Setup
from monitor.simulation.inputs import read_trace
from monitor.simulation.trace import Trace, replay, score
from tests.support.needs import shared
from tests.support.virtual import DAY, HOUR, START, poisson_times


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

import pytest

from monitor.demo.progress import WINDOW, Sample, Tracker, at_fixed_interval
from monitor.demo.publishers import PUBLISHERS, TICK
from monitor.scheduling import round_robin_cost

METRICS = """\
monitor_target_pi_hat{target="newswire"} 1.1
monitor_target_pi_hat{target="markets"} 1.0
monitor_target_last_success_timestamp_seconds{target="newswire"} 1.7e9
monitor_detection_delay_seconds_count{group="a"} 3
monitor_detection_delay_seconds_count{group="b"} 1
monitor_detection_delay_seconds_sum{group="a"} 1.5
monitor_detection_delay_seconds_sum{group="b"} 4.5
"""


def test_a_rate_is_learned_only_once_its_target_has_answered():
    tracker = Tracker()
    tracker.add(Sample.of(1.0, METRICS, {"newswire": 3, "markets": 1}, 0))
    progress = tracker.progress()
    newswire, markets = progress.rows[:2]
    assert (newswire.learned_rate, markets.learned_rate) == (pytest.approx(1.1 / TICK), None)
    assert (newswire.share, markets.share) == (0.75, 0.25)
    assert (progress.items, progress.delay) == (4, 1.5)


def test_the_cold_start_leaves_the_shares_and_the_delay():
    tracker = Tracker()
    tracker.add(Sample(5.0, {"markets": 100}, 0, {}, 10, 500.0))
    tracker.add(Sample(5.0 + WINDOW, {"markets": 100, "newswire": 50}, 0, {}, 20, 502.0))
    progress = tracker.progress()
    assert (progress.delay, progress.rows[0].share, progress.probes) == (0.2, 1.0, 150)
    assert progress.spend == 50 / WINDOW


def test_the_calculated_spend_gives_the_delay_by_the_schedulers_own_formula():
    rates = [each.rate * TICK for each in PUBLISHERS if not each.broken]
    # The paper dates an item from the start of its tick; a real one comes half a tick later.
    delay = (round_robin_cost(rates, 2) / sum(rates) - 0.5) * TICK
    assert at_fixed_interval(delay) == pytest.approx(2 / TICK)

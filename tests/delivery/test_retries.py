from random import Random

from monitor.delivery.retries import Retries, Retry, SetAside, Timing
from monitor.delivery.types import SendFailure


def fail(retries, status=500, retry_after=None, count=1, age=0.0, aside=False):
    return retries.failed(SendFailure("no", status, retry_after), count, age, aside)


def test_waits_start_near_a_second_and_double_up_to_a_jittered_cap():
    retries = Retries(Timing(), 1, Random(1))
    waits = [fail(retries).after for _ in range(2000)]
    assert all(0.75 * 2**n <= wait <= 2**n for n, wait in enumerate(waits[:9]))
    assert 225 <= min(waits[9:]) < 230 < 295 < max(waits) <= 300
    retries.reset()
    assert fail(retries).after <= 1


def test_retry_after_lengthens_a_wait_within_bounds_and_never_shortens_it():
    retries = Retries(Timing(), 1, Random(1))
    assert fail(retries, 429, 0).after >= 0.75
    assert 120 <= fail(retries, 429, 120).after <= 132
    assert 3600 <= fail(retries, 503, 1e9).after <= 3960


def test_only_refusals_in_a_row_set_a_message_aside():
    retries = Retries(Timing(), 1, Random(1))
    decisions = [fail(retries, status) for status in (400, 400, 502, 400, 413, 422)]
    assert [type(decision) for decision in decisions] == [Retry] * 5 + [SetAside]


def test_a_message_is_set_aside_for_as_long_as_it_has_waited():
    retries = Retries(Timing(), 1, Random(1))
    waits = [fail(retries, 400, age=age, aside=True).seconds for age in (-5, 500, 1e7)]
    assert waits == [10, 500, 6 * 3600]

"""Early retries and pings. The waits after a probe are tested in test_decide.py."""

import pytest

from monitor.probe.next_probe import FollowUps, Outages, PingLimiter, is_slow
from monitor.storage.rows import Hold, RecentProbe, RefreshRow, TargetState, append_probe
from tests.probe.test_decide import DAY, HOUR, KNOWN, NOW, active


def test_one_recovery_retries_those_that_broke_with_it_but_not_the_long_dead():
    backing_off = KNOWN._replace(failures=9, hold=Hold.BACKOFF, not_before=NOW + HOUR)
    together = active(backing_off._replace(failing_since=NOW - 30))
    dead = active(backing_off._replace(failing_since=NOW - DAY))
    throttled = active(together.state._replace(hold=Hold.THROTTLED))
    outages = Outages()
    for each in (together, dead, throttled):
        outages.note(each, each.state)
    assert outages.take_retries(NOW, 100) == {}
    outages.note(active(), before=together.state)
    assert list(outages.take_retries(NOW, 100)) == [together]


def test_while_all_are_failing_one_at_a_time_is_retried_within_its_min_interval():
    backing_off = KNOWN._replace(failures=9, hold=Hold.BACKOFF, not_before=NOW + HOUR)
    failing = [active(backing_off._replace(last_probe=NOW - 10 + n)) for n in range(6)]
    outages = Outages()
    for each in failing:
        outages.note(each, each.state)
    assert outages.take_retries(NOW, 100) == {}
    retried = [outages.take_retries(NOW + seconds, 6) for seconds in (0, 1, 30)]
    assert [list(each) for each in retried] == [[failing[0]], [], [failing[1]]]
    assert retried[0][failing[0]].at == NOW + 50


def test_a_target_that_is_being_refreshed_gets_no_early_retry_as_well():
    broken = KNOWN._replace(failures=9, hold=Hold.BACKOFF, not_before=NOW + HOUR, failing_since=NOW)
    refreshed, outages = active(broken), Outages()
    refreshed.refresh = RefreshRow(1, NOW, None)
    outages.note(refreshed, broken)
    outages.note(active(), before=broken)
    assert outages.take_retries(NOW, 100) == {}


def test_pings_past_a_burst_get_one_probe_a_gap_until_the_burst_has_refilled():
    limiter = PingLimiter(burst=3, gap=10, merge_within=0)

    def waits(*seconds, target_id=1):
        return [limiter.after_ping(target_id, NOW + at).at - NOW - at for at in seconds]

    assert waits(0, 0, 0, 0, 11) == [0, 0, 0, 10, 9]
    assert waits(11, target_id=2) == [0]
    assert waits(100, 100, 100, 100) == [0, 0, 0, 10]


class Run:
    """Follow-ups in virtual time, whose probes find nothing."""

    def __init__(self):
        self.now, self.asked, self.follow_ups = 0, [], FollowUps()

    def probed(self, pinged=True, found_items=False):
        self.follow_ups.after_probe(1, pinged, found_items, self.now)

    def until(self, end):
        while self.now < end:
            self.now += 1
            for _ in self.follow_ups.take_due(self.now):
                self.asked.append(self.now)
                self.probed()


@pytest.fixture
def run():
    made = Run()
    made.probed()
    return made


def test_a_ping_that_finds_nothing_gets_a_few_spaced_probes_more(run):
    run.until(5000)
    assert run.asked == [5, 25, 115, 515]


def test_follow_ups_end_when_any_probe_finds_an_item(run):
    run.until(10)
    run.probed(pinged=False, found_items=True)
    run.until(5000)
    assert run.asked == [5]


def test_a_new_ping_starts_the_follow_ups_again(run):
    run.until(200)
    run.probed()
    run.until(230)
    assert run.asked == [5, 25, 115, 205, 225]


@pytest.mark.parametrize(
    ("probe", "state", "slow"),
    [
        (("timeout", 20.0, 0), {"failures": 1}, True),
        (("unchanged", 20.0, 0), {}, True),  # a health check with no answer, not yet confirmed
        (("limit", 0.1, 200), {"failures": 1}, True),
        (("http_error", 0.1, 500), {"failures": 1}, False),
        (("unchanged", 20.0, 200), {"response_time": 20.0}, False),
        (("unchanged", 20.0, 200), {"edited": True}, False),
    ],
)
def test_only_a_long_probe_that_was_in_vain_makes_a_target_slow(probe, state, slow):
    recent = append_probe(None, RecentProbe(1000.0, *probe))
    assert is_slow(TargetState(recent=recent, **state), tick=10.0) is slow

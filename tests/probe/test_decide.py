from random import Random
from time import monotonic

import pytest

from monitor.detection import Finding, Follow, Item
from monitor.fetching.ratelimit.hosts import Hosts
from monitor.fetching.types import Failure, Fault, Hop, Response, Validators
from monitor.probe.decide import ProbeDecider, validators_to_send
from monitor.probe.types import ActiveTarget
from monitor.settings import HostLimits
from monitor.storage.rows import Hold, RefreshRow, TargetState
from monitor.target import Kind
from tests.support.stored import target

NOW, HOUR, DAY = 1e9, 3600, 86400
KNOWN = TargetState(
    kind="feed", etag="a", last_modified="m", digest=1, last_success=NOW - 60, count=5, watched=DAY
)


def active(state=KNOWN):
    return ActiveTarget(1, target("t"), Hosts(HostLimits(), monotonic).get("h"), state, None)


def attempt(state=KNOWN):
    return ProbeDecider(active(state), state, NOW, 0.1, 10, Random(0))


def response(status=304, etag="a", **more):
    return Response("u", status, b"", "", Validators(etag, "m"), **more)


def fail(fault, state=KNOWN, **more):
    hosts, decider = Hosts(HostLimits(), monotonic, Random(0)), attempt(state)
    failure = Failure(fault, "cause", **more)
    facts = {"target": "t", "duration": 0.1, "failures": 0, "has_answered": True, "base": 60}
    decider.cooldown = hosts.report(hosts.get("h"), failure, **facts)
    return decider.failed(failure)


def test_a_failure_teaches_nothing_and_changes_nothing_seen():
    result = fail(Fault.HTTP)
    assert (result.observation, result.memory, result.items) == (None, None, ())
    assert (result.after.etag, result.after.count, result.after.failures) == ("a", 5, 1)


def test_back_off_grows_to_a_cap_and_never_disables():
    waits = [
        fail(Fault.NETWORK, KNOWN._replace(failures=n)).after.not_before - NOW
        for n in (0, 2, 10, 100_000)
    ]
    assert 45 <= waits[0] < waits[1] < waits[2] == waits[3] <= HOUR / 2
    dead = KNOWN._replace(failures=5000, failing_since=NOW - 365 * DAY)
    assert HOUR < fail(Fault.NETWORK, dead).after.not_before - NOW <= 6 * HOUR


@pytest.mark.parametrize(
    ("asked", "least", "most"), [(120, 120, 132), (0, 45, 60), (None, 45, 60), (1e9, DAY, DAY)]
)
def test_retry_after_is_honoured_within_reason(asked, least, most):
    assert least <= fail(Fault.THROTTLED, retry_after=asked).cooldown.seconds <= most


def test_a_gone_target_is_probed_rarely_and_says_why():
    after = fail(Fault.GONE).after
    assert (after.hold, after.last_error) == (Hold.GONE, "cause")
    assert DAY / 2 < after.not_before - NOW <= DAY


def test_a_followed_address_that_fails_is_given_up():
    after = fail(Fault.GONE, KNOWN._replace(follow_url="http://127.0.0.1:1/feed")).after
    assert (after.follow_url, after.etag, after.hold) == (None, None, Hold.BACKOFF)


def test_validators_that_come_with_a_304_are_stored():
    assert attempt().unchanged(response(etag="b")).after.etag == "b"


def test_validators_are_left_out_once_a_day():
    state = KNOWN._replace(not_modified=5, last_body=NOW)
    assert validators_to_send(state, NOW + HOUR) == Validators("a", "m")
    assert validators_to_send(state, NOW + 2 * DAY) == Validators()


def test_a_cache_hint_is_capped():
    assert attempt().unchanged(response(fresh_for=365 * DAY)).after.not_before == NOW + HOUR


def test_a_feeds_ttl_still_holds_after_a_304():
    first = attempt().found(response(200), 2, Finding(Kind.FEED, None, fresh_for=900)).after
    assert attempt(first).unchanged(response()).after.not_before == NOW + 900


def test_a_ttl_is_not_believed_beyond_the_feeds_own_gap_between_items():
    busy = KNOWN._replace(ttl=3600.0, count=10, watched=1200.0)
    assert attempt(busy).unchanged(response()).after.not_before == NOW + 120


def test_only_permanent_redirects_are_reported_as_a_move():
    hops = (Hop(301, "new"), Hop(302, "session"), Hop(301, "later"))
    assert attempt().unchanged(response(hops=hops)).after.moved_to == "new"
    assert attempt().unchanged(response(hops=hops[1:])).after.moved_to is None


def examined(state=KNOWN, active=None, **found):
    decider = ProbeDecider(active, state, NOW, 0.1, 10, Random(0)) if active else attempt(state)
    return decider.found(response(200), 2, Finding(Kind.FEED, None, **found))


def test_what_a_document_said_of_itself_outlasts_a_304_but_not_the_next_document():
    said = {"title": "News", "note": "advice", "moved_to": "new", "topic": "self"}
    state = examined(hubs=("hub",), **said).after
    assert (said | {"hub": "hub"}).items() <= attempt(state).unchanged(
        response()
    ).after._asdict().items()
    assert {getattr(examined(state).after, name) for name in (*said, "hub")} == {None}


def test_a_followed_page_that_says_less_keeps_the_title_and_the_hub():
    after = examined(KNOWN._replace(follow_url="page 2", title="News", hub="hub")).after
    assert (after.title, after.hub) == ("News", "hub")


def test_a_recheck_always_gets_a_body_but_hurries_only_for_a_while():
    restless = active()
    assert examined(active=restless, recheck=True).next_probe.urgent
    assert not examined(active=restless, recheck=True, alternating=True).next_probe.urgent
    restless.rechecks = 2
    result = examined(active=restless, recheck=True)
    assert (result.next_probe.urgent, result.after.etag, result.after.digest) == (False, None, None)


def test_a_refresh_is_served_only_when_its_round_ends():
    decider = attempt()
    decider.refresh = RefreshRow(1, NOW, None)
    going_on = Finding(Kind.FEED, None, follow=Follow("next"))
    assert decider.found(response(200), 2, going_on).served is None
    assert decider.unchanged(response()).served == decider.refresh


def test_items_that_polling_finds_are_missed_pings_only_under_a_subscription():
    new, subscribed = (Item("id", "title", None, None),), active()
    subscribed.subscribed = True
    assert examined(new=new).after.missed_pings == 0
    assert examined(active=subscribed, new=new).after.missed_pings == 1


def test_an_outage_keeps_its_start_and_is_reminded_of_once_a_day():
    down = KNOWN._replace(down=True, down_since=NOW - 9 * DAY)
    soon, late = (
        examined(down._replace(reminded=NOW - age), down=True).after for age in (HOUR, DAY)
    )
    assert (soon.reminded, late.reminded, late.down_since) == (NOW - HOUR, NOW, NOW - 9 * DAY)
    assert examined(late).after.down_since is None


@pytest.mark.parametrize(("days", "noticed"), [(15, False), (13, True)])
def test_a_certificate_is_noticed_two_weeks_before_it_expires(days, noticed):
    after = attempt().unchanged(response(certificate_expires=NOW + days * DAY)).after
    assert after.certificate_expires == NOW + days * DAY
    assert bool(after.certificate_noticed) == noticed

import pytest

from monitor.fetching.types import Fault, Quota, Validators
from tests.support.fetching import NOW, date, failed, loopback_fetcher, target
from tests.support.servers import answer, redirect


@pytest.mark.parametrize("status", [429, 503])
@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("120", 120),
        ("0", 0),
        ("1.5", 1.5),
        ("60, 60", 60),
        ("315360000", 315360000),
        ("9" * 5000, 2**31),
        (date(90), 90),
        ("Friday, 15-Jan-27 08:01:30 GMT", 90),
        ("Fri Jan 15 08:01:30 2027", 90),
        (date(-90), 0),
        ("-5", None),
        ("nan", None),
        ("soon", None),
        ("Fri, 99 Jan 99999999999999999999 08:01:30 GMT", None),
    ],
    ids=lambda value: str(value)[:32],
)
async def test_retry_after_is_read_in_every_form(fetch, status, value, seconds):
    result = await fetch(answer(status, headers={"Retry-After": value}))
    assert (result.fault, result.retry_after) == (Fault.THROTTLED, seconds)


async def test_a_retry_date_is_read_on_the_servers_clock(fetch):
    result = await fetch(answer(429, headers={"Date": date(-7200), "Retry-After": date(-7140)}))
    assert result.retry_after == 60


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({}, 0),
        ({"Cache-Control": "public, max-age=600"}, 600),
        ({"Cache-Control": 'Max-Age="600"'}, 600),
        ({"Cache-Control": "max-age=600", "Age": 500}, 100),
        ({"Cache-Control": "max-age=600", "Age": 700}, 0),
        ({"Cache-Control": "max-age=600", "Date": date(-500)}, 100),
        ({"Cache-Control": "max-age=600", "Date": date(-500), "Age": 500}, 100),
        ({"Cache-Control": "max-age=600", "Expires": date(60)}, 600),
        ({"Cache-Control": "max-age=0", "Expires": date(60)}, 0),
        ({"Cache-Control": "max-age=600, no-cache"}, 0),
        ({"Cache-Control": "no-store", "Expires": date(60)}, 0),
        ({"Cache-Control": "max-age=600", "cache-control": "no-cache"}, 0),
        ({"Cache-Control": 'no-cache="Set-Cookie", max-age=600'}, 600),
        ({"Cache-Control": "s-maxage=600"}, 0),
        ({"Cache-Control": "max-age=-1"}, 0),
        ({"Cache-Control": "max-age=lots"}, 0),
        ({"Expires": date(60)}, 60),
        ({"Expires": date(7260), "Date": date(7200)}, 60),
        ({"Expires": date(60), "Pragma": "no-cache"}, 0),
        ({"Expires": "0"}, 0),
    ],
)
async def test_freshness_follows_max_age_expires_and_age(fetch, headers, seconds):
    assert (await fetch(answer(headers=headers))).fresh_for == seconds


async def test_a_304_renews_freshness(serve, fetcher):
    server = serve({"/": answer(304, headers={"Cache-Control": "max-age=60"})})
    assert (await fetcher.fetch(target(server.url()), Validators('"a"'))).fresh_for == 60


async def test_cache_hints_can_be_turned_off(fetch):
    response = await fetch(answer(headers={"Cache-Control": "max-age=60"}), cache_hints=False)
    assert response.fresh_for == 0


@pytest.mark.parametrize(("status", "seconds"), [(302, 0), (301, 86400)])
async def test_a_temporary_redirect_to_a_lasting_file_is_not_fresh(serve, fetcher, status, seconds):
    lasting = answer(headers={"Cache-Control": "max-age=86400"})
    server = serve({"/latest": redirect("/v1", status), "/v1": lasting})
    assert (await fetcher.fetch(target(server.url("/latest")))).fresh_for == seconds


@pytest.mark.parametrize(
    ("headers", "offset"),
    [
        ({"Date": date(3600)}, 3600),
        ({"Date": date(-3600)}, -3600),
        ({"Date": date(-3700), "Age": 100}, -3600),
        ({"Date": date(3500), "Age": 100}, 3600),
    ],
)
async def test_a_wrong_clock_is_measured(fetch, headers, offset):
    assert (await fetch(answer(headers=headers))).clock_offset == pytest.approx(offset, abs=1)


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Date": "yesterday"},
        {"Date": date(-2)},
        {"Date": date(-600), "Age": 600},
        {"Date": date(), "Age": 600},
        {"Date": date(-600), "X-Cache": "HIT"},
        {"Date": date(-600), "Via": "1.1 varnish"},
        {"Date": date(-600), "Cache-Control": "max-age=900"},
    ],
)
async def test_a_cached_copy_is_not_a_wrong_clock(fetch, headers):
    assert (await fetch(answer(headers=headers))).clock_offset == 0


@pytest.mark.parametrize(
    ("lags", "offset"), [((600, 600), -600), ((600, 660), 0), ((600, 0, 600), 0)]
)
async def test_only_a_steady_lag_stays_a_wrong_clock(serve, lags, offset):
    server, elapsed = serve(), 0
    async with loopback_fetcher(clock=lambda: NOW + elapsed) as fetcher:
        for lag in lags:
            elapsed += 60
            server.routes["/"] = answer(headers={"Date": date(elapsed - lag)})
            response = await fetcher.fetch(target(server.url()))
    assert response.clock_offset == pytest.approx(offset, abs=1)


async def test_a_slow_answer_is_not_a_wrong_clock(serve):
    server = serve({"/": answer(headers={"Date": date()})})
    async with loopback_fetcher(clock=lambda: NOW + 15 * len(server.requests)) as fetcher:
        assert (await fetcher.fetch(target(server.url()))).clock_offset == 0


SPENT = [
    {"X-RateLimit-Remaining": 0, "X-RateLimit-Reset": 40},
    {"X-RateLimit-Remaining": "0.0", "X-RateLimit-Reset": int(NOW + 40)},
    {"X-RateLimit-Remaining": 0, "X-RateLimit-Reset": int(NOW + 540), "Date": date(500)},
    {"X-Rate-Limit-Remaining": 0, "X-Rate-Limit-Reset": int(NOW + 40) * 1000},
    {"X-RateLimit-Remaining": 0, "X-RateLimit-Reset": "2027-01-15T08:00:40.000Z"},
    {"RateLimit-Remaining": 0, "RateLimit-Reset": 40},
    {"RateLimit": "limit=10, remaining=0, reset=40"},
    {"RateLimit": '"day";r=90;t=8000, "minute";r=0;t=40'},
]


@pytest.mark.parametrize("headers", SPENT)
async def test_a_used_up_quota_is_read_in_every_spelling(fetch, headers):
    assert (await fetch(answer(200, b"", headers))).quota == Quota(0, 40)
    refusal = await fetch(answer(403, b"", headers))
    assert (refusal.fault, refusal.retry_after) == (Fault.THROTTLED, 40)


async def test_a_403_with_retry_after_is_throttling(fetch):
    failed(await fetch(answer(403, b"", {"Retry-After": 9})), Fault.THROTTLED, "403", "rate limit")


@pytest.mark.parametrize("remaining", [4999, "", "many", "-1", "9" * 500])
async def test_a_403_with_requests_left_is_not_throttling(fetch, remaining):
    headers = {"X-RateLimit-Remaining": remaining, "X-RateLimit-Reset": 40}
    failed(await fetch(answer(403, b"", headers)), Fault.HTTP, "Forbidden")

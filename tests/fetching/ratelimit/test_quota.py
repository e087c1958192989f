import pytest

from monitor.fetching.types import Fault, Quota
from tests.support.fetching import NOW, date, failed
from tests.support.servers import answer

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

"""Read the headers in which a server says how many more requests it will answer."""

import re

from multidict import MultiMapping

from monitor.fetching import hints
from monitor.fetching.types import Quota

_HEADER_PAIRS = [
    (f"{prefix}-Remaining", f"{prefix}-Reset")
    for prefix in ("X-RateLimit", "RateLimit", "X-Rate-Limit")
]
# The IETF's drafts: `limit=10, remaining=0, reset=5`, and later `"hour";r=0;t=5, "day";r=9;t=80`.
_REMAINING = re.compile(r"\b(?:remaining|r)=(\d{1,15})", re.ASCII)
_RESET = re.compile(r"\b(?:reset|t)=(\d{1,15})", re.ASCII)
_UNIX_TIME = 1e9  # a larger number is an instant, since no limit takes 31 years to reset
_UNIX_MILLISECONDS = 1e12


def quota_of(headers: MultiMapping[str], now: float) -> Quota | None:
    """The quota that the headers state. Of several, the one with the fewest requests left."""
    for remaining, reset in _HEADER_PAIRS:
        if remaining in headers and (left := hints.number(headers[remaining])) is not None:
            return Quota(int(left), _resets_in(headers.get(reset, ""), headers, now))
    if "RateLimit" not in headers:
        return None
    text = ",".join(headers.getall("RateLimit"))[:1024]
    quotas = []
    for policy in [text] if "remaining=" in text else text.split(","):
        if stated := _REMAINING.search(policy):
            wait = _RESET.search(policy)
            quotas.append(Quota(int(stated[1]), wait and _resets_in(wait[1], headers, now)))
    return min(quotas, key=lambda quota: (quota.remaining, -(quota.resets_in or 0)), default=None)


def _resets_in(text: str, headers: MultiMapping[str], now: float) -> float | None:
    """Seconds from now. Servers give those, a Unix time in seconds or milliseconds, or a date."""
    value = hints.number(text)
    if value is not None and value < _UNIX_TIME:
        return value
    if value is None:
        value = hints.instant(text)
    elif value > _UNIX_MILLISECONDS:
        value /= 1000
    return None if value is None else max(0.0, value - (hints.date(headers) or now))

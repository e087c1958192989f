"""What an answer's headers say of when to come back, of our quota and of the server's clock."""

import re
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import lru_cache

from multidict import MultiMapping

from monitor.fetching.cache import Cache
from monitor.fetching.types import Quota

_CLOCK_TOLERANCE = 3.0  # seconds: Date is rounded down, and servers refresh it lazily
_MAX_SECONDS = 2.0**31  # RFC 9111's stand-in for a number too large to hold
_NUMBER = re.compile(r"\s*\"?(\d+(?:\.\d+)?)\"?\s*(?:[,;]|$)", re.ASCII)
_DIRECTIVE = re.compile(r'([\w-]+)\s*(?:=\s*("[^"]*"|[^,;\s]*))?')
_CACHE_HEADERS = (
    "Via",
    "Cache-Status",
    "X-Cache",
    "X-Cache-Status",
    "X-Proxy-Cache",
    "X-Varnish",
    "CF-Cache-Status",
)

_QUOTA_HEADERS = [
    (f"{prefix}-Remaining", f"{prefix}-Reset")
    for prefix in ("X-RateLimit", "RateLimit", "X-Rate-Limit")
]
# The IETF's drafts: `limit=10, remaining=0, reset=5`, and later `"hour";r=0;t=5, "day";r=9;t=80`.
_REMAINING = re.compile(r"\b(?:remaining|r)=(\d{1,15})", re.ASCII)
_RESET = re.compile(r"\b(?:reset|t)=(\d{1,15})", re.ASCII)
_UNIX_TIME = 1e9  # a larger number is an instant, since no limit takes 31 years to reset
_UNIX_MILLISECONDS = 1e12


def retry_after(headers: MultiMapping[str], now: float) -> float | None:
    """The seconds that Retry-After asks for, whether it gives a number or a date."""
    value = headers.get("Retry-After", "")
    if (seconds := _seconds(value)) is not None:
        return seconds
    if (until := _instant(value)) is None:
        return None
    return max(0.0, until - (_date(headers) or now))  # both on the server's clock


def fresh_for(headers: MultiMapping[str], server_now: float) -> float:
    """Seconds for which the answer cannot change, by RFC 9111, section 4.2."""
    lifetime = _lifetime(headers, server_now)
    if lifetime <= 0 or "*" in ",".join(headers.getall("Vary", ())):  # then no copy is ever fresh
        return 0.0
    lag = server_now - (_date(headers) or server_now)
    return max(0.0, lifetime - max(_age(headers), lag if lag > _CLOCK_TOLERANCE else 0.0))


def quota(headers: MultiMapping[str], now: float) -> Quota | None:
    """The quota that the headers state. Of several, the one with the fewest requests left."""
    for remaining, reset in _QUOTA_HEADERS:
        if remaining in headers and (left := _number(headers[remaining])) is not None:
            return Quota(int(left), _resets_in(headers.get(reset, ""), headers, now))
    if "RateLimit" not in headers:
        return None
    text = ",".join(headers.getall("RateLimit"))[:1024]
    quotas = []
    for policy in [text] if "remaining=" in text else text.split(","):
        if stated := _REMAINING.search(policy):
            wait = _RESET.search(policy)
            quotas.append(Quota(int(stated[1]), wait and _resets_in(wait[1], headers, now)))
    return min(quotas, key=lambda each: (each.remaining, -(each.resets_in or 0)), default=None)


class ServerClocks:
    """Measures servers' clocks. An old `Date` may mean a slow clock, or a copy from a cache."""

    def __init__(self) -> None:
        self._lags: Cache[str, float] = Cache(10_000)  # the last offset of hosts that seemed behind

    def offset(self, host: str, headers: MultiMapping[str], sent: float, received: float) -> float:
        """The server's clock minus ours, or 0 unless they clearly differ."""
        made = _date(headers)
        if made is None:
            return 0.0
        # A cache may keep the origin's Date or write its own, so the server's time lies
        # between Date and Date + Age.
        latest = made + _age(headers)
        if made - _CLOCK_TOLERANCE <= received and sent <= latest + _CLOCK_TOLERANCE:
            if self._lags.get(host):
                self._lags.put(host, 0.0)
            return 0.0
        offset = latest + 0.5 - received
        if offset > 0 or "Age" in headers:
            return offset
        # A slow clock is behind by the same amount each time, and a cached copy is not.
        previous = self._lags.get(host)
        self._lags.put(host, offset)
        if previous is not None and abs(previous - offset) > _CLOCK_TOLERANCE:
            return 0.0
        cached = any(name in headers for name in _CACHE_HEADERS)
        return 0.0 if cached or -offset <= _lifetime(headers, received) else offset


def _date(headers: MultiMapping[str]) -> float | None:
    """When the answer was made, on the server's clock."""
    return _instant(headers.get("Date", ""))


def _number(text: str) -> float | None:
    """The number that a header starts with, even if it is quoted or the first of a list."""
    match = _NUMBER.match(text)
    return min(float(match[1]), 1e18) if match else None


def _instant(text: str) -> float | None:
    """An HTTP or ISO 8601 date as a Unix time."""
    return _parse_date(text[:64])


def _resets_in(text: str, headers: MultiMapping[str], now: float) -> float | None:
    """Seconds from now. Servers give those, a Unix time in seconds or milliseconds, or a date."""
    value = _number(text)
    if value is not None and value < _UNIX_TIME:
        return value
    if value is None:
        value = _instant(text)
    elif value > _UNIX_MILLISECONDS:
        value /= 1000
    return None if value is None else max(0.0, value - (_date(headers) or now))


def _lifetime(headers: MultiMapping[str], now: float) -> float:
    if "Cache-Control" in headers:
        stated = _max_age(",".join(headers.getall("Cache-Control"))[:512])
        if stated is not None:
            return stated
    if "Expires" not in headers or "no-cache" in headers.get("Pragma", "").lower():
        return 0.0
    expires = _instant(headers["Expires"])
    return 0.0 if expires is None else expires - (_date(headers) or now)


@lru_cache(256)
def _max_age(cache_control: str) -> float | None:
    """The shortest lifetime stated. `no-cache="Set-Cookie"` applies only to that header."""
    stated = [
        _seconds(value) or 0.0
        for name, value in _DIRECTIVE.findall(cache_control.lower())
        if name == "max-age" or (name in ("no-cache", "no-store") and not value)
    ]
    return min(stated, default=None)


def _age(headers: MultiMapping[str]) -> float:
    return (_seconds(headers["Age"]) or 0.0) if "Age" in headers else 0.0


def _seconds(text: str) -> float | None:
    value = _number(text)
    return None if value is None else min(value, _MAX_SECONDS)


@lru_cache(256)  # every answer in the same second has the same Date
def _parse_date(text: str) -> float | None:
    try:
        iso = text[4:5] == "-"
        moment = datetime.fromisoformat(text) if iso else parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None

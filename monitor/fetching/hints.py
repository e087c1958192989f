"""What an answer's headers say about time: when to come back, and what the server's clock reads."""

import re
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import lru_cache

from multidict import MultiMapping

from monitor.fetching.cache import Cache

_SLACK = 3.0  # seconds: Date is rounded down, and servers refresh it lazily
_LONGEST = 2.0**31  # RFC 9111's stand-in for a number too large to hold
_NUMBER = re.compile(r"\s*\"?(\d+(?:\.\d+)?)\"?\s*(?:[,;]|$)", re.ASCII)
_DIRECTIVE = re.compile(r'([\w-]+)\s*(?:=\s*("[^"]*"|[^,;\s]*))?')
_CACHE_SIGNS = (
    "Via",
    "Cache-Status",
    "X-Cache",
    "X-Cache-Status",
    "X-Proxy-Cache",
    "X-Varnish",
    "CF-Cache-Status",
)


def retry_after(headers: MultiMapping[str], now: float) -> float | None:
    value = headers.get("Retry-After")
    if value is None:
        return None
    if (seconds := _seconds(value)) is not None:
        return seconds
    if (until := instant(value)) is None:
        return None
    return max(0.0, until - (date(headers) or now))  # both on the server's clock


def fresh_for(headers: MultiMapping[str], server_now: float) -> float:
    """Seconds for which the answer cannot change, by RFC 9111, section 4.2."""
    lifetime = _lifetime(headers, server_now)
    if lifetime <= 0 or "*" in ",".join(headers.getall("Vary", ())):  # then no copy is ever fresh
        return 0.0
    lag = server_now - (date(headers) or server_now)
    return max(0.0, lifetime - max(_age(headers), lag if lag > _SLACK else 0.0))


class ServerClocks:
    """Tells a server's wrong clock from a cache's old copy."""

    def __init__(self) -> None:
        self._lags: Cache[str, float] = Cache(10_000)  # only hosts that ever seemed behind

    def offset(self, host: str, headers: MultiMapping[str], sent: float, received: float) -> float:
        """The server's clock less ours, or 0 if they may well agree."""
        made = date(headers)
        if made is None:
            return 0.0
        # A cache may keep the origin's Date or write its own, so the server's time lies
        # between Date and Date + Age.
        latest = made + _age(headers)
        if made - _SLACK <= received and sent <= latest + _SLACK:
            if self._lags.get(host):
                self._lags.put(host, 0.0)
            return 0.0
        offset = latest + 0.5 - received
        if offset > 0 or "Age" in headers:
            return offset
        # A wrong clock lags by the same amount each time; a stored copy does not.
        previous = self._lags.get(host)
        self._lags.put(host, offset)
        if previous is not None and abs(previous - offset) > _SLACK:
            return 0.0
        cached = any(name in headers for name in _CACHE_SIGNS)
        return 0.0 if cached or -offset <= _lifetime(headers, received) else offset


def _lifetime(headers: MultiMapping[str], now: float) -> float:
    if "Cache-Control" in headers:
        stated = _max_age(",".join(headers.getall("Cache-Control"))[:512])
        if stated is not None:
            return stated
    if "Expires" not in headers or "no-cache" in headers.get("Pragma", "").lower():
        return 0.0
    expires = instant(headers["Expires"])
    return 0.0 if expires is None else expires - (date(headers) or now)


@lru_cache(256)
def _max_age(cache_control: str) -> float | None:
    """The shortest lifetime stated. `no-cache="Set-Cookie"` speaks only of that header."""
    stated = [
        _seconds(value) or 0.0
        for name, value in _DIRECTIVE.findall(cache_control.lower())
        if name == "max-age" or (name in ("no-cache", "no-store") and not value)
    ]
    return min(stated, default=None)


def _age(headers: MultiMapping[str]) -> float:
    return (_seconds(headers["Age"]) or 0.0) if "Age" in headers else 0.0


def date(headers: MultiMapping[str]) -> float | None:
    """When the answer was made, on the server's clock."""
    return instant(headers["Date"]) if "Date" in headers else None


def _seconds(text: str) -> float | None:
    value = number(text)
    return None if value is None else min(value, _LONGEST)


def number(text: str) -> float | None:
    match = _NUMBER.match(text)
    return min(float(match[1]), 1e18) if match else None


def instant(text: str) -> float | None:
    return _parse_date(text[:64])


@lru_cache(256)  # every answer in the same second has the same Date
def _parse_date(text: str) -> float | None:
    try:
        iso = text[4:5] == "-"
        moment = datetime.fromisoformat(text) if iso else parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None

"""Group hosts by the service that they belong to, such as the blogs under one platform's domain."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

from monitor.fetching.slow_start import SlowStart
from monitor.fetching.throttle import Throttle


@dataclass(slots=True, eq=False)
class Service:
    """Two or more hosts under one registered domain, which may well share a rate limit."""

    domain: str
    names: set[str]
    throttle: Throttle = field(default_factory=Throttle)  # its callers are the hosts
    slow_start: SlowStart = field(default_factory=SlowStart)
    together: bool = False  # they do share one, and are paced as one host


class Services:
    def __init__(self) -> None:
        self._first: dict[str, str] = {}  # the first host seen under each domain
        self._by_host: dict[str, Service] = {}
        self.of = self._by_host.get

    def add(self, host: str) -> None:
        domain = _registered_domain(host)
        first = self._first.setdefault(domain, host) if domain else host
        if domain and first != host:
            service = self._by_host.get(first) or Service(domain, {first})
            service.names.add(host)
            self._by_host[first] = self._by_host[host] = service


def _registered_domain(host: str) -> str | None:
    labels = host.partition(":")[0].rstrip(".").split(".")
    if len(labels) < 2 or labels[-1].isdigit():
        return None
    # Only under a country's domain can two labels be less than a registration, as in `co.uk`.
    if len(labels) > 2 and len(labels[-1]) == 2:
        return _public_suffix_list()(".".join(labels))
    return ".".join(labels[-2:])


@cache
def _public_suffix_list() -> Callable[[str], str | None]:
    from publicsuffixlist import PublicSuffixList

    # Its private section names platforms such as blogspot.com, which are the very services meant.
    find: Callable[[str], str | None] = PublicSuffixList(only_icann=True).privatesuffix
    return find

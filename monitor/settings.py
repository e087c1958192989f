"""The config as the program uses it: validated, with defaults and secrets filled in.

This module imports no parser, so the daemon can hold a config that another process has read.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from pathlib import Path

from monitor.target import Limits, Target
from monitor.times import DAY

# The names in `monitor.scheduling.POLICIES`, which a test keeps equal. They are repeated here
# because importing the scheduler would make every command that reads a config load numpy.
POLICIES = ("adaptive", "paced", "round-robin", "greedy", "memoryless", "cyclic")
POLICIES_NEEDING_RATES = ("memoryless", "cyclic")


@dataclass(frozen=True, slots=True)
class HostLimit:
    concurrency: int = 2
    gap: float = 1.0  # seconds between the starts of two probes
    shared: bool = False  # an override's domain and all its subdomains count as one host


@dataclass(frozen=True)
class HostLimits:
    default: HostLimit = HostLimit()
    overrides: tuple[tuple[str, HostLimit], ...] = ()  # by domain; the longest match wins

    def of(self, host: str) -> HostLimit:
        """The limit for a `Target.host`. An override covers its subdomains and every port."""
        domain = self._domain_of(host)
        return self.default if domain is None else self._by_domain[domain]

    def paced_as(self, host: str) -> str:
        """The name that a host's limit is counted under: its own, or its `shared` domain."""
        domain = self._domain_of(host)
        return domain if domain and self._by_domain[domain].shared else host

    def loads(self, requests: Iterable[tuple[str, float]]) -> dict[str, float]:
        """Sum `(host, requests)` pairs, or rates of requests, for each name in `paced_as`."""
        by_host: defaultdict[str, float] = defaultdict(float)
        for host, amount in requests:
            by_host[host] += amount
        if not any(limit.shared for _, limit in self.overrides):
            return by_host
        loads: defaultdict[str, float] = defaultdict(float)
        for host, amount in by_host.items():
            loads[self.paced_as(host)] += amount
        return loads

    def _domain_of(self, host: str) -> str | None:
        """The longest domain with an override that covers this host."""
        if not self.overrides:
            return None
        name = host if host.endswith("]") else host.rsplit(":", 1)[0]
        labels = name.split(".")
        domains = (host, *(".".join(labels[start:]) for start in range(len(labels))))
        return next((domain for domain in domains if domain in self._by_domain), None)

    @cached_property
    def _by_domain(self) -> dict[str, HostLimit]:
        return dict(self.overrides)


class Channel(StrEnum):
    WEBHOOK = "webhook"
    APPRISE = "apprise"


@dataclass(frozen=True, slots=True)
class Destination:
    name: str  # unique, stable and free of secrets: the outbox key and the metric label
    channel: Channel
    url: str = field(repr=False)
    secret: str | None = field(default=None, repr=False)
    headers: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    groups: tuple[str, ...] = ()  # empty: every group
    notices: bool = False  # also say when a target breaks or recovers
    timeout: float = 20.0
    match: tuple[str, ...] = ()  # this and `exclude` work as on a target
    exclude: tuple[str, ...] = ()
    title_template: str | None = None  # Jinja
    body_template: str | None = None


@dataclass(frozen=True, slots=True)
class WebSubSettings:
    url: str  # the public base of the callbacks, with no slash at its end
    listen: tuple[str, int] | None = None  # an address that serves only the callbacks


@dataclass(frozen=True, slots=True)
class Retention:
    items: float = 90 * DAY  # inf: keep for ever
    outbox: float = 7 * DAY  # delivered rows


@dataclass(frozen=True, slots=True)
class Config:
    targets: tuple[Target, ...] = ()
    budget: int = 4
    tick: float = 10.0
    policy: str = "adaptive"
    # `sqlite:///` and an absolute path, or `postgresql://...`; never with a driver's name.
    database: str = field(default="sqlite:///monitor.db", repr=False)
    listen: tuple[str, int] = ("127.0.0.1", 9742)
    token: str | None = field(default=None, repr=False)
    hosts: HostLimits = HostLimits()
    limits: Limits = Limits()
    notify: tuple[Destination, ...] = ()
    retention: Retention = Retention()
    max_target_series: int = 1000
    lease: float = 15.0  # Postgres: how long a silent replica keeps its targets
    drain: float = 10.0  # how long a stop waits for probes and commits
    spend: float | None = None  # mean probes a second; `budget` still caps each tick
    delay_goal: float | None = None  # make the fewest probes that give this mean delay
    websub: WebSubSettings | None = None
    # Names in lower case that the HTTP server answers to, beside IP literals. None: any.
    allowed_hosts: tuple[str, ...] | None = None
    # Every file that was read, and every `include` pattern: a change to any is a reload.
    files: tuple[Path, ...] = ()
    patterns: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

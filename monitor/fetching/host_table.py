"""The hosts that are known, and which of them share one pace."""

from collections.abc import Iterator

from monitor.fetching.pace import Host, Pace
from monitor.fetching.services import Service, Services
from monitor.fetching.throttle import Throttle
from monitor.settings import HostLimits


class HostTable:
    def __init__(self, limits: HostLimits) -> None:
        self._limits = limits
        self._hosts: dict[str, Host] = {}
        self._health: dict[str, Host] = {}
        self.paces: dict[str, Pace] = {}
        self.services = Services()
        self.used: set[Pace] = set()  # only these can be closed

    def __iter__(self) -> Iterator[Host]:
        yield from self._hosts.values()
        yield from self._health.values()

    def get(self, name: str, health: bool = False) -> Host:
        table = self._health if health else self._hosts
        if (host := table.get(name)) is None:
            self.services.add(name)
            pace = self._pace_of(name)
            host = table[name] = Host(name, len(self._hosts) + len(self._health), health, pace)
            pace.hosts.append(host)
        return host

    def configure(self, limits: HostLimits) -> None:
        if limits != self._limits:
            self._limits = limits
            self._regroup(list(self))

    def pace_together(self, service: Service, together: bool) -> None:
        if service.together != together:
            service.together = together
            tables = (self._hosts, self._health)
            self._regroup([table[n] for n in service.names for table in tables if n in table])

    def _pace_of(self, name: str) -> Pace:
        key, limit = self._limits.paced_as(name), self._limits.of(name)
        service = self.services.of(name)
        throttle = None
        # A subdomain with an override of its own keeps that.
        may_join = service and not limit.shared and limit == self._limits.of(service.domain)
        if service and service.together and may_join:
            key, throttle = f"*.{service.domain}", service.throttle
        if (pace := self.paces.get(key)) is None:
            pace = self.paces[key] = Pace(limit, throttle or Throttle(), [])
        pace.limit = limit
        pace.adjust()
        return pace

    def _regroup(self, hosts: list[Host]) -> None:
        """Give each host the pace that it now belongs to, with the probes that are under way."""
        left = set()
        for host in hosts:
            old, new = host.pace, self._pace_of(host.name)
            if new is not old:
                host.pace = new
                left.add(old)
                old.in_flight -= host.in_flight
                new.in_flight += host.in_flight
                new.last_start = max(new.last_start, host.last_start)
                new.hosts.append(host)
                self.used.add(new)
        for pace in left:
            pace.hosts = [host for host in pace.hosts if host.pace is pace]

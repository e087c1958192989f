"""Say when the budget or a host's limits cannot honour `max_interval`."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from monitor.settings import Config, HostLimits
from monitor.times import span

# Overdue targets take at most this share of the probes, so that the policy keeps the rest.
_OVERDUE_SHARE = 0.5
_HOSTS_NAMED = 5
_ROUNDING = 1 + 1e-9


def capacity_warnings(config: Config) -> Iterator[str]:
    needs: defaultdict[str, float] = defaultdict(float)  # probes a second, by host
    for target in config.targets:
        needs[target.host] += 1 / target.max_interval
    budget = math.ceil(sum(needs.values()) * config.tick / _OVERDUE_SHARE / _ROUNDING)
    if budget > config.budget:
        yield (
            f"a budget of {config.budget} every {span(config.tick)} cannot honour max_interval,"
            f" which may take only half of the probes: that needs a budget of {budget:,},"
            " a shorter tick or a longer max_interval"
        )
    yield from _host_warnings(config.hosts, needs)


def _host_warnings(limits: HostLimits, needs: Mapping[str, float]) -> Iterator[str]:
    """Only the gap counts: what concurrency allows depends on how fast the host answers."""
    widest = max(limit.gap for limit in (limits.default, *dict(limits.overrides).values()))
    short = [
        host
        for host, need in needs.items()
        if need * widest > _ROUNDING and need * limits.of(host).gap > _ROUNDING
    ]
    for host in short[:_HOSTS_NAMED]:
        yield (
            f"the limits for host {host} allow a probe every {span(limits.of(host).gap)},"
            f" but max_interval needs one every {span(1 / needs[host])}:"
            " shorten its gap, or lengthen max_interval"
        )
    if len(short) > _HOSTS_NAMED:
        yield f"{len(short) - _HOSTS_NAMED:,} more hosts cannot honour max_interval"

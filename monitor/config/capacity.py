"""Warn when the tick, the budget, `spend` or a host's limits cannot keep the targets' intervals."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import attrgetter

from monitor.settings import Config, HostLimits
from monitor.target import Kind, Target
from monitor.text import one_line
from monitor.times import DAY, span

_HOSTS_NAMED = 5
# The scheduler gives overdue targets at most this share of the probes, if others want the rest.
_OVERDUE_SHARE = 0.5
_ROUNDING = 1 + 1e-9  # so that an exact fit gives no warning


def capacity_warnings(config: Config) -> Iterator[str]:
    targets = [target for target in config.targets if not target.paused]
    if not targets:
        return
    intervals = Counter(map(attrgetter("min_interval", "max_interval"), targets))
    need = sum(count / most for (_, most), count in intervals.items())  # probes a second
    tightest = min(targets, key=attrgetter("max_interval"))
    example = f"{one_line(tightest.name, 60)} is due every {span(tightest.max_interval)}"
    if tightest.max_interval * _ROUNDING < config.tick:
        yield (
            f"a tick of {span(config.tick)} cannot keep an interval shorter than itself"
            f" ({example}): shorten the tick, or lengthen that interval"
        )
    if (budget := _budget_for(need, intervals, config)) > config.budget:
        yield (
            f"a budget of {config.budget} every {span(config.tick)} cannot honour max_interval,"
            f" interval and the cadence of health checks ({example}):"
            f" that needs a budget of {budget:,}, a shorter tick or longer intervals"
        )
    if config.spend and need > config.spend * _ROUNDING:
        yield (
            f"the targets' intervals need {need * DAY:,.0f} probes a day ({example}), so a spend"
            f" of {config.spend * DAY:,.0f}/day cannot hold: raise it, or lengthen the intervals"
        )
    yield from _host_warnings(config.hosts, targets)


def _budget_for(need: float, intervals: Counter[tuple[float, float]], config: Config) -> int:
    """The least budget that leaves `need` probes a second to overdue targets."""
    # `wanted` is the rate of probes that the policy may make beyond `need`. Under a delay goal it
    # needs no more than one probe in twice that delay.
    shortest = 2 * config.delay_goal if config.delay_goal else 1e-9
    wanted = sum(
        count * max(0, 1 / max(least, shortest) - 1 / most)
        for (least, most), count in intervals.items()
    )
    total = min(need + wanted, max(need, config.spend or math.inf), need / _OVERDUE_SHARE)
    return math.ceil(total * config.tick / _ROUNDING)


def _host_warnings(limits: HostLimits, targets: Sequence[Target]) -> Iterator[str]:
    """Check only each host's gap: what its concurrency allows depends on how fast it answers."""
    needs = limits.loads((target.host, 1 / target.max_interval) for target in targets)
    # Looking up a host's own limit is slow, so first rule out the hosts that fit the widest gap.
    widest = max(limit.gap for limit in (limits.default, *dict(limits.overrides).values()))
    overloaded = [
        host
        for host, need in needs.items()
        if need * widest > _ROUNDING and need * limits.of(host).gap > _ROUNDING
    ]
    checks = (target for target in targets if overloaded and target.reading.kind is Kind.HEALTH)
    for_checks = limits.loads((check.host, 1 / check.max_interval) for check in checks)
    for host in overloaded[:_HOSTS_NAMED]:
        who, key = "max_interval needs", "max_interval"
        if for_checks.get(host, 0.0) > needs[host] / 2:
            who, key = "its health checks need", "their `interval`"
        yield (
            f"the limits for host {host} allow a probe every {span(limits.of(host).gap)},"
            f" but {who} one every {span(1 / needs[host])}: shorten its gap, or lengthen {key}"
        )
    if len(overloaded) > _HOSTS_NAMED:
        yield f"{len(overloaded) - _HOSTS_NAMED:,} more hosts cannot keep their intervals"

"""`monitor plan`: the delay that a budget gives, and the budget that a delay needs."""

import argparse
import asyncio
from collections.abc import Iterator, Sequence

from monitor.cli import quantities
from monitor.cli.options import add_config, add_json
from monitor.cli.output import note, print_json, print_table
from monitor.config import load
from monitor.scheduling import POLICIES
from monitor.simulation.planning import Forecast, Planner
from monitor.simulation.stored import planner_for, read_estimates
from monitor.text import one_line
from monitor.times import span

_HOSTS_NAMED = 3
_LIMITS = {
    "hosts": "Host limits bind, not the budget: lower `hosts.gap` where that is welcome.",
    "min_interval": "`min_interval` binds, not the budget: lower it for the busiest targets.",
    "max_interval": "`max_interval` binds: lengthen it, or raise the budget.",
    "tick": "The tick binds, not the budget: a target is probed at most once a tick.",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    question = parser.add_mutually_exclusive_group().add_argument
    question(
        "--budget",
        type=quantities.budget,
        metavar="C",
        help="the mean delay that this budget gives (default: the config's)",
    )
    question(
        "--delay",
        type=quantities.positive_duration,
        metavar="DURATION",
        help="the budget that gives this mean delay",
    )
    add("--policy", choices=POLICIES, metavar="P", help="instead of the config's")
    add("--tick", type=quantities.positive_duration, metavar="DURATION", help="likewise")
    add_config(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    config = load(args.config)
    estimates = asyncio.run(read_estimates(config))
    planner = planner_for(estimates, config, args.policy or config.policy, args.tick or config.tick)
    if estimates.guessed:
        note(f"{estimates.guessed:,} target(s) have no estimate yet and are given the median rate")
    if estimates.failing:
        note(f"{estimates.failing:,} failing target(s) are left out")

    if args.delay is None:
        answer: Forecast | None = planner.forecast(args.budget or config.budget)
    else:
        answer = planner.budget_for(args.delay)
    best = planner.best()
    shown = answer or best
    names = estimates.hosts
    hosts = [names[number] for number in shown.full_hosts]
    if args.json:
        print_json(
            {
                "policy": planner.policy,
                "tick_seconds": planner.tick,
                "budget": answer and answer.budget,
                "mean_delay_seconds": shown.mean_delay,
                "wanted_delay_seconds": args.delay,
                "reachable": answer is not None,
                "best_delay_seconds": best.mean_delay,
                "probes_per_second": shown.probes_per_second,
                "limited_by": shown.limited_by,
                "full_hosts": hosts,
                "keeps_max_interval": shown.keeps_max_interval,
            }
        )
        return 0
    for line in (_verdict(planner, answer, best, args.delay), *_limits(shown, hosts)):
        print(one_line(line))
    if answer:
        print()
        _print_neighbours(planner, answer.budget)
    return 0


def _verdict(
    planner: Planner, answer: Forecast | None, best: Forecast, wanted: float | None
) -> str:
    setting = f"under {planner.policy} with a tick of {span(planner.tick)}"
    if wanted is not None and answer is None:
        least = span(best.mean_delay)
        return f"No budget gives a mean delay of {span(wanted)} {setting}: the least is {least}."
    given = answer or best
    return f"A budget of {given.budget:,} gives a mean delay of {span(given.mean_delay)} {setting}."


def _limits(forecast: Forecast, hosts: Sequence[str]) -> Iterator[str]:
    if forecast.limited_by in _LIMITS:
        yield _LIMITS[forecast.limited_by]
    if hosts:
        more = f" and {len(hosts) - _HOSTS_NAMED:,} more" if len(hosts) > _HOSTS_NAMED else ""
        yield f"Hosts at their limit: {', '.join(hosts[:_HOSTS_NAMED])}{more}."
    if forecast.at_min_interval:
        yield f"Targets held at `min_interval`: {forecast.at_min_interval:,}."
    if forecast.forced_share >= 0.05:
        yield f"`max_interval` takes {forecast.forced_share:.0%} of the probes."
    if not forecast.keeps_max_interval:
        yield "Some targets will wait longer than their `max_interval`."


def _print_neighbours(planner: Planner, budget: int) -> None:
    header = ("budget", "probes a day", "mean delay", "limited by")
    budgets = sorted({max(1, round(budget * factor)) for factor in (0.25, 0.5, 1, 2, 4)})
    rows = [
        (f"{f.budget:,}", f"{f.probes_per_second * 86400:,.0f}", span(f.mean_delay), f.limited_by)
        for f in map(planner.forecast, budgets)
    ]
    print_table(header, rows, right=header[:3])

"""`monitor plan`: the delay and the requests that a config gives, and the budget for a delay."""

import argparse
import asyncio
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress

import numpy as np

from monitor.cli import arguments
from monitor.cli.output import note, print_json, print_table
from monitor.config import load
from monitor.errors import UsageError
from monitor.reporting.wording import missed_delays
from monitor.scheduling import POLICIES, Binding
from monitor.scheduling.values import EXPLANATIONS
from monitor.simulation.planning import Planner, Prediction, host_names
from monitor.simulation.stored import read_rated_targets
from monitor.target import Kind, Target
from monitor.text import one_line
from monitor.times import DAY, span

_HOSTS_NAMED = 3
_LISTED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    question = parser.add_mutually_exclusive_group().add_argument
    question(
        "--budget",
        type=arguments.budget,
        metavar="C",
        help="the mean delay that this budget gives (default: the config's)",
    )
    question(
        "--delay",
        type=arguments.positive_duration,
        metavar="DURATION",
        help="the budget that gives this mean delay",
    )
    arguments.add_price(parser)
    add("--all", action="store_true", help=f"list every target and host, not the busiest {_LISTED}")
    add("--policy", choices=POLICIES, metavar="P", help="instead of the config's")
    add("--tick", type=arguments.positive_duration, metavar="DURATION", help="likewise")
    arguments.add_config(parser)
    arguments.add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.delay and (args.spend or args.delay_goal):
        raise UsageError(
            "--delay asks for a budget, so it does not go with --spend or --delay-goal"
        )
    config = load(args.config, mean_delay=args.mean_delay)
    spend, goal = args.spend, args.delay_goal
    if not (spend or goal or args.delay):
        spend, goal = config.spend, config.delay_goal
    promises = any(target.mean_delay < math.inf for target in config.targets)
    priced = bool(spend or goal or (promises and not args.delay))
    # `--delay` asks a question with no price, but the stored rates still come from a priced run.
    priced_rates = priced or bool(config.spend or config.delay_goal or promises)
    rated = asyncio.run(read_rated_targets(config, priced_rates))
    policy, tick = args.policy or config.policy, args.tick or config.tick
    planner = Planner.of(policy, tick, rated.targets, np.array(rated.rates), config.hosts)
    if rated.guessed:
        note(f"{rated.guessed:,} target(s) have no estimate yet and are taken to be typical")
    if rated.failing:
        note(f"{rated.failing:,} failing target(s) are left out")

    budget = args.budget or config.budget
    answer = planner.budget_for(args.delay) if args.delay else planner.predict(budget, spend, goal)
    best = planner.best()
    shown = answer or best  # there is no answer if no budget gives `--delay`
    names = host_names(rated.targets, config.hosts)
    full_hosts = [names[number] for number in shown.full_hosts]
    daily = list(zip(rated.targets, (shown.probe_rates * DAY).tolist(), strict=True))
    by_target = {target.name: requests for target, requests in daily}
    by_host = rated.limits.loads((target.host, requests) for target, requests in daily)
    missed = {limit: [rated.targets[n].name for n in some] for limit, some in shown.missed.items()}
    baselines = rated.baseline_seconds(shown.budget / planner.tick, spend)
    if args.json:
        has_goal = goal and shown.limited_by is not Binding.MEAN_DELAY
        meets_goal = not has_goal or shown.mean_delay <= 1.01 * goal
        print_json(
            {
                "policy": planner.policy,
                "tick_seconds": planner.tick,
                "budget": answer and answer.budget,
                "spend_per_second": spend,
                "delay_goal_seconds": goal,
                "mean_delay_seconds": shown.mean_delay,
                "wanted_delay_seconds": args.delay,
                "reachable": answer is not None and meets_goal and not missed,
                "best_delay_seconds": best.mean_delay,
                "probes_per_second": shown.probes_per_second,
                "requests_per_day": shown.probes_per_second * DAY,
                "limited_by": shown.limited_by,
                "full_hosts": full_hosts,
                "keeps_max_interval": shown.keeps_max_interval,
                "missed_mean_delay": missed,
                "baselines_left": len(rated.unprobed),
                "baseline_seconds": baselines,
                "targets": [{"name": key, "requests_per_day": n} for key, n in by_target.items()],
                "hosts": [{"host": key, "requests_per_day": n} for key, n in by_host.items()],
            }
        )
        return 0

    delay = span(shown.mean_delay)
    setting = f"under {planner.policy} with a tick of {span(planner.tick)}"
    if answer is None:
        wanted = span(args.delay)
        print(f"No budget gives a mean delay of {wanted} {setting}: the least is {delay}.")
    elif priced:
        total = answer.probes_per_second * DAY
        print(f"{total:,.0f} requests a day give a mean delay of {delay} {setting}.")
    else:
        print(f"A budget of {answer.budget:,} gives a mean delay of {delay} {setting}.")
    for line in _limits(shown, rated.targets, full_hosts, priced):
        print(one_line(line))
    for limit, missing in missed.items():
        print(one_line(missed_delays(limit, len(missing), missing, args.all)))
    if promises and policy == "paced":
        print("Targets with a `mean_delay` take fewer requests once their rhythm is learned.")
    if rated.unprobed:
        print(f"The baselines of {len(rated.unprobed):,} target(s) take {span(baselines)}.")
    if answer:
        _print_alternatives(planner, answer, priced)
        _print_requests("target", by_target, args.all)
        _print_requests("host", by_host, args.all)
    return 0


def _limits(
    prediction: Prediction, targets: Sequence[Target], hosts: Sequence[str], priced: bool
) -> Iterator[str]:
    if (prediction.limited_by is not Binding.BUDGET or priced) and not prediction.missed:
        yield EXPLANATIONS[prediction.limited_by]
    if hosts:
        more = f" and {len(hosts) - _HOSTS_NAMED:,} more" if len(hosts) > _HOSTS_NAMED else ""
        yield f"Hosts at their limit: {', '.join(hosts[:_HOSTS_NAMED])}{more}."
    if prediction.at_min_interval:
        yield f"Targets held at `min_interval`: {prediction.at_min_interval:,}."
    if (share := prediction.forced_share) >= 0.05:
        yield f"Fixed intervals and `max_interval` take {share:.0%} of the probes."
    if (share := prediction.health_share) >= 0.05:
        yield f"Health checks take {share:.0%} of the probes."
    late = {each.reading.kind is Kind.HEALTH for each in compress(targets, prediction.overdue)}
    if True in late:
        yield "Some health checks will run late."
    if False in late:
        yield "Some targets will wait longer than their `max_interval`."


def _print_alternatives(planner: Planner, plan: Prediction, priced: bool) -> None:
    """Show what fewer or more probes would give."""
    factors = (0.25, 0.5, 1, 2, 4)
    if priced:
        others = [planner.predict(plan.budget, plan.probes_per_second * each) for each in factors]
    else:
        budgets = sorted({max(1, round(plan.budget * each)) for each in factors})
        others = [planner.predict(budget) for budget in budgets]
    header = ("budget", "requests a day", "mean delay", "would be limited by")
    rows = [
        (f"{p.budget:,}", f"{p.probes_per_second * DAY:,.0f}", span(p.mean_delay), p.limited_by)
        for p in others
    ]
    print()
    print_table(header, list(dict.fromkeys(rows)), right=header[:3])


def _print_requests(heading: str, requests: Mapping[str, float], show_all: bool) -> None:
    busiest = sorted(requests.items(), key=lambda pair: -pair[1])[: None if show_all else _LISTED]
    rows = [(one_line(name, 80), f"{n:,.{0 if n >= 10 else 1}f}") for name, n in busiest]
    print()
    print_table((heading, "requests a day"), rows, right=("requests a day",))
    if len(requests) > len(rows):
        print(f"and {len(requests) - len(rows):,} more: --all lists them")

"""`monitor simulate`: run the daemon's scheduler in virtual time, and compare policies."""

import argparse
import asyncio
import contextlib
import csv
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from monitor.cli import arguments
from monitor.cli.output import note, print_json, print_table
from monitor.errors import UsageError
from monitor.scheduling import POLICIES, even_cost, lower_bound
from monitor.scheduling.price.steady_state import DELAY_TOLERANCE
from monitor.scheduling.theory import least_budget
from monitor.scheduling.values import Floats
from monitor.simulation import plot, simulator
from monitor.simulation.inputs import read_rates, read_trace
from monitor.simulation.simulator import Progress, Push, Score, Setup, SteadyRun, Trace
from monitor.times import rfc3339, span

_DEFAULT_TICKS = 100_000
_MOST_TICKS = 100_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True).add_argument
    source("--rates", type=Path, metavar="FILE", help="items a tick, one target a line")
    source("--trace", type=Path, metavar="FILE", help="CSV target,timestamp, or gzip")
    source("--history", action="store_true", help="the items the daemon has stored")
    add = parser.add_argument
    add(
        "--policy",
        action="append",
        choices=POLICIES,
        metavar="P",
        help=f"{', '.join(POLICIES)}; repeat to compare (default: all that apply)",
    )
    add(
        "--budget",
        type=arguments.budget,
        metavar="C",
        help="probes a tick (the config's, or else 1; no cap with a spend or a delay)",
    )
    arguments.add_price(parser)
    add("--tick", type=arguments.positive_duration, metavar="DURATION", help="needed by --trace")
    add(
        "--ticks",
        type=arguments.whole_number(1, _MOST_TICKS),
        metavar="N",
        help=f"how long --rates runs (default: {_DEFAULT_TICKS})",
    )
    for name, meaning in (
        ("--min-interval", "the least time between two probes of a target"),
        ("--max-interval", "a target goes first after this long"),
        ("--warmup", "do not score the items of this first part of a trace"),
        ("--tail", "nor those of this last part"),
    ):
        add(name, type=arguments.duration, metavar="DURATION", help=f"{meaning} (default: none)")
    for name, meaning in (
        ("--push", "this part of the targets has a hub"),
        ("--push-reliability", "the part of their items that it pings for (default: 1)"),
    ):
        add(name, type=arguments.fraction, metavar="PART", help=meaning)
    add("--seed", type=arguments.whole_number(0, 2**64), default=0, metavar="S", help="default: 0")
    add("--probe-log", type=Path, metavar="FILE", help="write every probe as CSV target,timestamp")
    add("--plot", type=Path, metavar="FILE", help="draw the comparison as .png, .svg or .pdf")
    arguments.add_config(parser)
    arguments.add_json(parser)


def run(args: argparse.Namespace) -> int:
    _check_arguments(args)
    figure = plot.new_figure(args.plot) if args.plot else None
    if args.rates:
        rates = read_rates(args.rates)
        runs = _compare_on_rates(args, rates)
        if figure:
            plot.draw_costs(figure, runs, lower_bound(rates, _mean_budget(args, rates)))
    else:
        scores = _compare_on_trace(args, _history(args) if args.history else read_trace(args.trace))
        if figure:
            plot.draw_delays(figure, scores)
    if figure:
        plot.save(figure, args.plot)
    return 0


def _check_arguments(args: argparse.Namespace) -> None:
    for name in ("warmup", "tail", "probe_log", "push") if args.rates else ("ticks",):
        if getattr(args, name) is not None:
            source = "--trace or --history" if args.rates else "--rates"
            raise UsageError(f"--{name.replace('_', '-')} applies only to {source}")
    if args.push_reliability is not None and args.push is None:
        raise UsageError("--push-reliability needs --push, such as --push 20%")
    if args.trace and args.tick is None:
        raise UsageError("--trace needs --tick, such as --tick 1m")
    if args.max_interval is not None and args.max_interval < (args.min_interval or 0.001):
        raise UsageError("--max-interval must be above zero, and at least --min-interval")
    if args.probe_log and len(set(args.policy or ())) != 1:
        raise UsageError("--probe-log needs exactly one --policy")
    log = args.probe_log
    for kept in (args.trace, args.config):
        if log and kept and log.exists() and kept.exists() and log.samefile(kept):
            raise UsageError(f"--probe-log would overwrite {kept}")


def _history(args: argparse.Namespace) -> Trace:
    """The stored items. The config's budget, tick, spend and delays become the defaults."""
    from monitor.config import load_settings
    from monitor.simulation.stored import read_history

    config = load_settings(args.config)
    args.budget, args.tick = args.budget or config.budget, args.tick or config.tick
    if args.spend is None and args.delay_goal is None:
        args.spend, args.delay_goal = config.spend, config.delay_goal
    trace = asyncio.run(read_history(config.database))
    return replace(trace, mean_delays={}) if args.mean_delay else trace


def _budget(args: argparse.Namespace, targets: int) -> int:
    """With a spend or a delay to keep, the default budget is large enough never to bind."""
    return args.budget or (targets if args.spend or args.delay_goal or args.mean_delay else 1)


def _setups(args: argparse.Namespace, default_policies: Sequence[str], targets: int) -> list[Setup]:
    budget = _budget(args, targets)
    intervals = args.min_interval or 0.0, args.max_interval or math.inf
    aims = args.spend, args.delay_goal, args.mean_delay or math.inf
    return [
        Setup(policy, budget, args.tick or 1.0, args.seed, *intervals, *aims)
        for policy in dict.fromkeys(args.policy or default_policies)
    ]


def _mean_budget(args: argparse.Namespace, rates: list[float]) -> float:
    """The probes a tick for which the bounds are shown: the fewest that any setting asks for."""
    tick = args.tick or 1.0
    for_delay = least_budget(rates, args.delay_goal, tick) if args.delay_goal else math.inf
    if args.mean_delay:  # it leaves no target to the goal
        for_delay = len(rates) * tick / (2 * args.mean_delay)
    return min(_budget(args, len(rates)), (args.spend or math.inf) * tick, for_delay)


def _compare_on_rates(args: argparse.Namespace, rates: list[float]) -> dict[str, SteadyRun]:
    ticks, total = args.ticks or _DEFAULT_TICKS, sum(rates)
    budget = _mean_budget(args, rates)
    bound, even = lower_bound(rates, budget), even_cost(rates, budget)
    runs = {}
    for setup in _setups(args, list(POLICIES), len(rates)):
        with _progress(setup.policy) as progress:
            runs[setup.policy] = result = simulator.run_steady(rates, setup, ticks, progress)
        if args.json:
            print_json(
                {
                    "policy": setup.policy,
                    "cost": result.cost,
                    "lower_bound": bound,
                    "even_cost": even,
                    "mean_delay_ticks": result.cost / total,
                    "probes_per_tick": result.probes_per_tick,
                }
            )
    if not args.json:
        header = ("policy", "cost", "over bound", "mean delay (ticks)", "probes a tick")
        costs = [(policy, result.cost, result.probes_per_tick) for policy, result in runs.items()]
        costs += [("(evenly spaced)", even, budget), ("(Theorem 1)", bound, budget)]
        rows = [
            (name, f"{cost:.5g}", f"{cost / bound:.3f}", f"{cost / total:.2f}", f"{spend:.3g}")
            for name, cost, spend in costs
        ]
        print_table(header, rows, right=header[1:])
    return runs


def _compare_on_trace(args: argparse.Namespace, trace: Trace) -> dict[str, Score]:
    unscored = args.warmup or 0.0, args.tail or 0.0
    trace.scored_items(*unscored)  # if there are none, fail now and not after the run
    if (ticks := trace.ticks(args.tick)) > _MOST_TICKS:
        raise UsageError(
            f"the items run from {rfc3339(trace.start)} to {rfc3339(trace.end)}, which is"
            f" {ticks:,} ticks: the limit is {_MOST_TICKS:,}, so choose a longer --tick"
        )
    scores, rows = {}, []
    reliability = 1.0 if args.push_reliability is None else args.push_reliability
    push = Push(args.push, reliability) if args.push else None
    learning = [name for name, policy in POLICIES.items() if not policy.needs_rates]
    for setup in _setups(args, learning, len(trace.names)):
        if POLICIES[setup.policy].needs_rates:
            note(f"{setup.policy} is told each target's mean rate over the whole trace")
        with _probe_log(args.probe_log) as log, _progress(setup.policy) as progress:
            probes = simulator.replay(trace, setup, progress, push)
            if log:
                _write_probes(log, trace.names, probes)
        scores[setup.policy] = result = simulator.score(trace, probes, *unscored)
        if args.mean_delay and result.mean_target_delay > DELAY_TOLERANCE * args.mean_delay:
            note(f"{setup.policy} misses the mean delay of {span(args.mean_delay)}")
        spans = result.mean_delay, result.p95_delay, result.mean_target_delay, result.longest_gap
        rows.append((setup.policy, f"{result.probes:,}", *map(span, spans)))
        if args.json:
            print_json(_record(setup.policy, result))
    if not args.json:
        header = ("policy", "probes", "mean delay", "p95", "mean of targets", "longest gap")
        print_table(header, rows, right=header[1:])
    return scores


def _record(policy: str, result: Score) -> dict[str, object]:
    return {
        "policy": policy,
        "probes": result.probes,
        "mean_delay_seconds": result.mean_delay,
        "p95_delay_seconds": result.p95_delay,
        "mean_target_delay_seconds": result.mean_target_delay,
        "longest_gap_seconds": result.longest_gap,
        "items": len(result.delays),
        "unfound": result.unfound,
    }


@contextlib.contextmanager
def _probe_log(path: Path | None) -> Iterator[TextIO | None]:
    if path is None:
        yield None
        return
    try:
        with open(path, "w", encoding="utf-8", newline="") as file:
            yield file
    except OSError as error:
        raise UsageError(f"{path}: cannot be written: {error.strerror}") from None


def _write_probes(file: TextIO, names: Sequence[str], probes: Sequence[Floats]) -> None:
    instants = np.concatenate(probes)
    targets = np.repeat(np.arange(len(names)), [len(own) for own in probes])
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(("target", "timestamp"))
    writer.writerows(
        (names[targets.item(index)], repr(instants.item(index)).removesuffix(".0"))
        for index in instants.argsort(kind="stable")
    )


@contextlib.contextmanager
def _progress(label: str) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield iter
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), transient=True) as bar:
        yield lambda ticks: bar.track(ticks, description=label)

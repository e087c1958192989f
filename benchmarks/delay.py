"""Detection delay beside two feed readers' rules, at the same number of probes.

    python benchmarks/delay.py traces TRACE... [--plot FILE]   real publication times
    python benchmarks/delay.py phases TRACE... [--runs N]      the same, as a mean over phases
    python benchmarks/delay.py push TRACE...                   a fifth of the feeds have a hub
    python benchmarks/delay.py promise TRACE... [--delay D]    `mean_delay` beside a fixed interval
    python benchmarks/delay.py steady                          against the bound for steady rates
    python benchmarks/delay.py shapes                          synthetic traces
    python benchmarks/delay.py change                          a target wakes up, another dies

The peers are their rules written again (see peers.py), not their programs.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import peers
import shapes

from monitor.cli.output import note, print_table
from monitor.durations import parse_duration
from monitor.scheduling import even_cost
from monitor.simulation import plot
from monitor.simulation.inputs import read_trace
from monitor.simulation.simulator import Push, Setup, Trace, replay, run_steady, score
from monitor.times import DAY, HOUR

WARMUP, TAIL = 14 * DAY, 3 * DAY
CAP = 8  # under a price, a tick may take this many times the peer's mean probes
PRICED, MATCHED = "paced with spend", "paced with delay_goal"
# Each makes its setup from `even`, which makes as many probes as the peer, the same in each tick.
VARIANTS = {
    "round-robin": lambda even, peer: replace(even, policy="round-robin"),
    "adaptive": lambda even, peer: replace(even, policy="adaptive"),
    "paced": lambda even, peer: even,
    PRICED: lambda even, peer: replace(
        even, budget=CAP * even.budget, spend=even.budget / even.tick
    ),
    MATCHED: lambda even, peer: replace(even, budget=CAP * even.budget, delay_goal=peer.mean_delay),
}
STEADY = (
    ("1/i, n = 1,000", [1 / i for i in range(1, 1001)], 1),
    ("1/i, n = 1,000", [1 / i for i in range(1, 1001)], 10),
    ("2^-i, n = 20", [0.5**i for i in range(1, 21)], 1),
    ("0.01, n = 100", [0.01] * 100, 5),
)


def same_spend(trace, peer):
    """As many probes as the peer made, in ticks of about a thirtieth of its delay."""
    between = (trace.end - trace.start) / peer.probes
    budget = max(1, round(peer.mean_delay / 30 / between))
    return Setup("paced", budget, budget * between)


def run_beside_peer(trace, rule, variants, seed, push=None):
    """The probes of the peer's rule, and of each variant at the peer's spend or delay."""
    probes = {"peer": peers.poll(trace, rule, np.random.default_rng(seed))}
    peer = score(trace, probes["peer"], WARMUP, TAIL)
    even = replace(same_spend(trace, peer), seed=seed)
    for name in variants:
        setup, start = VARIANTS[name](even, peer), time.process_time()
        probes[name] = replay(trace, setup, push=push)
        seconds = time.process_time() - start
        note(f"{name}: up to {setup.budget} probes every {setup.tick:.1f}s, {seconds:.0f}s of CPU")
    return probes


def halves(trace, probes):
    """The mean delay over the first and the second half of the scored time."""
    half = (trace.end - trace.start - WARMUP - TAIL) / 2
    windows = ((WARMUP, TAIL + half), (WARMUP + half, TAIL))
    return np.array([score(trace, probes, *window).mean_delay for window in windows])


def busiest_day(trace, probes):
    """The probes of the busiest day, divided by those of the mean day."""
    days = np.bincount(((np.concatenate(probes) - trace.start) // DAY).astype(int))
    return days.max() / days.sum() * (trace.end - trace.start) / DAY


def on_traces(args):
    header = (
        "policy",
        "probes/feed/day",
        "over peer",
        "busiest day",
        "mean min",
        "over peer",
        "halves",
        "p95 min",
    )
    header += ("mean of targets min", "longest gap h")
    panels = {}
    for path in args.traces:
        trace = read_trace(path)
        feed_days = len(trace.names) * (trace.end - trace.start) / DAY
        for peer, rule in peers.RULES.items():
            probes = run_beside_peer(trace, rule, args.variant or VARIANTS, args.seed)
            scores = {name: score(trace, own, WARMUP, TAIL) for name, own in probes.items()}
            rows = [
                (
                    f"{peer}'s rule" if name == "peer" else name,
                    f"{result.probes / feed_days:.2f}",
                    f"{result.probes / scores['peer'].probes:.3f}",
                    f"{busiest_day(trace, probes[name]):.2f}",
                    f"{result.mean_delay / 60:.2f}",
                    f"{result.mean_delay / scores['peer'].mean_delay:.3f}",
                    "{:.2f} {:.2f}".format(
                        *halves(trace, probes[name]) / halves(trace, probes["peer"])
                    ),
                    f"{result.p95_delay / 60:.1f}",
                    f"{result.mean_target_delay / 60:.1f}",
                    f"{result.longest_gap / HOUR:.1f}",
                )
                for name, result in scores.items()
            ]
            name = path.name.partition(".")[0]
            print(f"\n{name}")
            print_table(header, rows, right=header[1:])
            title = f"{name}: {scores['peer'].probes / feed_days:.1f} probes a feed a day"
            panels[title] = {row[0]: float(row[4]) for row in rows if row[0] != MATCHED}
    if args.plot:
        draw(panels, args.plot)


def over_peer(trace, rule, seed):
    """The ratio of mean delays for one seed, which sets the phase of the peer's polls."""
    probes = run_beside_peer(trace, rule, [PRICED], seed)
    peer, paced = (score(trace, own, WARMUP, TAIL).mean_delay for own in probes.values())
    note(f"seed {seed}: {paced / 60:.2f} min over {peer / 60:.2f} min is {paced / peer:.4f}")
    return paced / peer


def on_phases(args):
    rows, seeds = [], range(args.seed, args.seed + args.runs)
    for path in args.traces:
        trace = read_trace(path)
        for peer, rule in peers.RULES.items():
            ratios = [over_peer(trace, rule, seed) for seed in seeds]
            figures = (f"{summary(ratios):.3f}" for summary in (np.mean, min, max))
            rows.append((path.name.partition(".")[0], peer, *figures))
    header = ("trace", "rule", "mean", "least", "most")
    print(f"Mean delay of {PRICED} over that of the peer's rule, in {args.runs} phases")
    print_table(header, rows, right=header[2:])


def on_push(args):
    rows = []
    for path in args.traces:
        trace = read_trace(path)
        for label, push in (("none", None), ("a fifth, 90% reliable", Push(0.2, 0.9))):
            probes = run_beside_peer(trace, peers.miniflux, [PRICED], args.seed, push)
            peer, own = (score(trace, each, WARMUP, TAIL) for each in probes.values())
            figures = (own.probes / peer.probes, own.mean_delay / 60, np.median(own.delays) / 60)
            rows.append((path.name.partition(".")[0], label, *(f"{x:.2f}" for x in figures)))
    header = ("trace", "hubs", "probes over peer", "mean min", "median min")
    print(f"Simulated pings: {PRICED}, at the spend of Miniflux's rule")
    print_table(header, rows, right=header[2:])


def on_promise(args):
    """Each trace, a part of it beside pages that change at random, and those pages alone."""
    rng, rows = np.random.default_rng(args.seed), []
    traces = {path.name.partition(".")[0]: read_trace(path) for path in args.traces}
    name, first = next(iter(traces.items()))
    days = (first.end - first.start) / DAY
    pages = [
        (f"page {number}", instant)
        for number, a_day in enumerate(np.geomspace(0.2, 20, 15))
        for instant in rng.uniform(first.start, first.end, rng.poisson(a_day * days))
    ]
    feeds = [
        (f"feed {n}", instant) for n, times in enumerate(first.times[::8]) for instant in times
    ]
    traces |= {f"pages beside {name}": Trace.of(pages + feeds), "pages alone": Trace.of(pages)}
    for name, trace in traces.items():
        setup = Setup("paced", len(trace.names), args.delay / 15, args.seed, mean_delay=args.delay)
        fixed = peers.poll(trace, lambda *_: 2 * args.delay, rng)
        for label, probes in (("fixed interval", fixed), ("mean_delay", replay(trace, setup))):
            rows.append((name, label, *promise_figures(trace, probes, args.delay)))
    header = ("trace", "schedule", "probes/target/day", "mean of targets min", "within 1.25")
    header += ("pages min", "longest gap h")
    print_table(header, rows, right=header[2:])


def promise_figures(trace, probes, delay):
    result = score(trace, probes, WARMUP, TAIL)
    by_name = dict(zip(trace.names, result.by_target, strict=True))
    busy = np.array([own.mean() for own in by_name.values() if len(own) >= 30])
    pages = [own.mean() for name, own in by_name.items() if name.startswith("page ") and len(own)]
    return (
        f"{result.probes / len(by_name) / (trace.end - trace.start) * DAY:.1f}",
        f"{result.mean_target_delay / 60:.1f}",
        f"{(busy <= 1.25 * delay).sum()} of {len(busy)}",
        f"{np.mean(pages) / 60:.1f}" if pages else "-",
        f"{max(np.diff(own).max() for own in probes) / HOUR:.2f}",
    )


def draw(panels, path):
    figure = plot.new_figure(path)
    figure.set_size_inches(9, 0.6 + 1.1 * len(panels))
    figure.suptitle("Mean detection delay in minutes, at the same number of probes", weight="bold")
    grid = figure.subplots(len(panels) // 2, 2).flat
    for axes, (title, delays) in zip(grid, panels.items(), strict=True):
        colours = [
            {"paced": "#7fb8a2", PRICED: "#1a7f5a"}.get(
                name, "#d98324" if "rule" in name else "#a8b0b8"
            )
            for name in delays
        ]
        bars = axes.barh(list(delays), list(delays.values()), color=colours)
        labels = [f"{delay:,.{1 if delay < 100 else 0}f}" for delay in delays.values()]
        axes.bar_label(bars, labels, padding=3)
        axes.set_title(title, loc="left", fontsize="medium")
        axes.invert_yaxis()
        axes.margins(x=0.15)
        axes.set_xticks([])
        axes.tick_params(left=False)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    plot.save(figure, path)


def on_steady_rates(args):
    rows = []
    for name, rates, budget in STEADY:
        cost = run_steady(rates, Setup("paced", budget, seed=args.seed), 100_000).cost
        best = even_cost(rates, budget)
        rows.append((name, budget, f"{best:.5g}", f"{cost:.5g}", f"{cost / best:.4f}"))
    header = ("rates", "c", "evenly spaced", "paced", "ratio")
    print_table(header, rows, right=header[1:])


def on_shapes(args):
    rows = []
    for name, shape in shapes.SHAPES.items():
        trace = shapes.synthetic(shape, np.random.default_rng(args.seed))
        probes = run_beside_peer(trace, peers.miniflux, list(VARIANTS)[:-1], args.seed)
        delays = {
            label: score(trace, own, WARMUP, TAIL).mean_delay for label, own in probes.items()
        }
        # Evenly spaced square-root shares, on each target's true mean rate.
        roots = np.sqrt(trace.mean_rates())
        between = (trace.end - trace.start) / sum(map(len, probes["peer"]))
        delays["steady bound"] = between * roots.sum() ** 2 / (2 * (roots**2).sum())
        peer = delays.pop("peer")
        rows.append((name, *(f"{delay / peer:.2f}" for delay in delays.values())))
    print("Mean delay over that of Miniflux's rule")
    print_table(("shape", *delays), rows, right=delays)


def on_change(args):
    """After a year, two of 30 targets swap rates: one item a month, and twenty a day."""
    rng, change = np.random.default_rng(args.seed), 365
    rates = {"wakes": (1 / 30, 20), "dies": (20, 1 / 30)} | {str(n): (1, 1) for n in range(28)}
    trace = Trace.of(
        (name, shapes.START + day * DAY)
        for name, pair in rates.items()
        for rate, first, days in zip(pair, (0, change), (change, 31), strict=True)
        for day in first + rng.uniform(0, days, rng.poisson(rate * days))
    )
    days, rows = (-1, 1, 2, 3, 7, 14, 30), []
    ends = shapes.START + DAY * (change + np.maximum(0, days))
    for policy in ("adaptive", "paced"):
        probes = replay(trace, Setup(policy, 1, 300.0, args.seed))
        for name in ("wakes", "dies"):
            own = probes[trace.names.index(name)]
            rows.append((name, policy, *(own.searchsorted(ends) - own.searchsorted(ends - DAY))))
    header = ("target", "policy", *(f"day {day}" for day in days))
    print("Probes in a day, of 288. Square-root shares are 39 when busy and 1.6 when quiet.")
    print_table(header, sorted(rows, reverse=True), right=header[2:])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0)
    parts = parser.add_subparsers(required=True)
    traces = parts.add_parser("traces")
    traces.add_argument("traces", type=Path, nargs="+", metavar="TRACE")
    traces.add_argument("--variant", action="append", choices=VARIANTS, help="default: all")
    traces.add_argument("--plot", type=Path, metavar="FILE")
    traces.set_defaults(run=on_traces)
    phases = parts.add_parser("phases")
    phases.add_argument("traces", type=Path, nargs="+", metavar="TRACE")
    phases.add_argument("--runs", type=int, default=3, choices=range(1, 101), metavar="N")
    phases.set_defaults(run=on_phases)
    push = parts.add_parser("push")
    push.add_argument("traces", type=Path, nargs="+", metavar="TRACE")
    push.set_defaults(run=on_push)
    promise = parts.add_parser("promise")
    promise.add_argument("traces", type=Path, nargs="+", metavar="TRACE")
    promise.add_argument("--delay", type=parse_duration, default="15m", metavar="D")
    promise.set_defaults(run=on_promise)
    for name, run in (("steady", on_steady_rates), ("shapes", on_shapes), ("change", on_change)):
        parts.add_parser(name).set_defaults(run=run)
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()

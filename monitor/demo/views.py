"""The demo's two views, and the wording that they share."""

import contextlib
from collections.abc import Callable, Iterator

from rich.console import Console, Group
from rich.live import Live
from rich.table import Column, Table
from rich.text import Text

from monitor.demo.progress import WINDOW, Progress, ProgressRow, at_fixed_interval
from monitor.demo.publishers import DELAY_GOAL, MEAN_DELAY, PROMISED, PUBLISHERS

View = Callable[[str, str], contextlib.AbstractContextManager[Callable[[Progress], None]]]

_LABEL = 15  # columns for a label
_BESIDE_BARS = 52  # columns that the figures take
_FULL_SHARE = 0.28  # the share that fills a bar
_MEASURED, _KNOWN, _MARK = "cyan", "dim", "yellow"  # styles
_EIGHTHS = " ▏▎▍▌▋▊▉"
_PLAIN_COLUMNS = "{:<14}  {:>8}  {:>11}  {:>6}  {:>5}"


@contextlib.contextmanager
def live_view(policy: str, url: str) -> Iterator[Callable[[Progress], None]]:
    """For a terminal. It fits 80 columns by 24 rows, and stays there when the demo ends."""
    console = Console(highlight=False)
    with Live(console=console, auto_refresh=False) as live:
        yield lambda progress: live.update(draw(progress, policy, url, console.width), refresh=True)
    console.print("\nTo watch your own feeds: [bold]monitor init[/], then [bold]monitor run[/].")


def draw(progress: Progress, policy: str, url: str, width: int) -> Group:
    bars = min(max(width - _BESIDE_BARS, 0), 48)
    minutes, seconds = divmod(int(progress.elapsed), 60)
    return Group(
        Text.assemble(("adaptive-monitor", f"bold {_MEASURED}"), "  ", _setting(policy)),
        Text("The daemon learns each rate, and gives probes by the rate's square root.", _KNOWN),
        Text(),
        _target_table(progress, bars),
        Text(),
        Text(_delay_line(progress, policy), "bold"),
        Text.assemble("Probes a second for that delay  ", (_saving(progress), "bold green")),
        _spend_table(progress, policy, bars),
        Text(_promise_line(progress)),
        Text(),
        Text.assemble((f"{minutes}:{seconds:02}", "bold"), "  ", _totals(progress)),
        Text.assemble("Status page: ", (url, "underline"), ("  Ctrl-C ends the demo", _KNOWN)),
    )


def _target_table(progress: Progress, bars: int) -> Table:
    table = Table(
        Column("\ntarget", width=_LABEL, no_wrap=True),
        Column("true\n/min", width=5, justify="right"),
        Column("learned\n/min", width=7, justify="right", style=_MEASURED),
        Column("probe\nshare", width=6, justify="right", style=_MEASURED),
        Column("ideal\nshare", width=5, justify="right", style=_MARK),
        box=None,
        pad_edge=False,
    )
    if bars:
        legend = Text.assemble("\n", ("█", _MEASURED), " probes  ", ("┃", _MARK), " ideal")
        table.add_column(legend, width=bars, no_wrap=True, header_style="none")
    for row in progress.rows:
        true, learned, share, ideal = _figures(row)
        cells = (row.label, true, Text(learned, "red" if row.broken else ""), share, ideal)
        table.add_row(*cells, *([_share_bar(row, bars)] if bars else []))
    return table


def _spend_table(progress: Progress, policy: str, bars: int) -> Table:
    table = Table(
        Column(width=_LABEL, no_wrap=True),
        Column(width=7, justify="right"),
        Column(width=20, no_wrap=True),
        box=None,
        pad_edge=False,
        show_header=False,
    )
    spends = _spends(progress, policy)
    full = max(spend for _, spend, _ in spends)
    for name, spend, origin in spends:
        style = _MEASURED if name == policy else _KNOWN
        bar = [Text(_bar(spend / full, bars), style)] if bars else []
        table.add_row(name, Text(f"{spend:.1f}", style), Text(origin, _KNOWN), *bar)
    return table


def _share_bar(row: ProgressRow, width: int) -> Text:
    if row.broken:
        return Text("backing off", _KNOWN)
    bar = _bar(row.share / _FULL_SHARE, width)
    if row.ideal_share is None:
        return Text(bar, _MEASURED)
    mark = min(int(row.ideal_share / _FULL_SHARE * width), width - 1)
    return Text.assemble((bar[:mark], _MEASURED), ("┃", _MARK), (bar[mark + 1 :], _MEASURED))


def _bar(fraction: float, width: int) -> str:
    whole, part = divmod(round(min(fraction, 1.0) * width * 8), 8)
    return ("█" * whole + _EIGHTHS[part]).ljust(width)[:width]


@contextlib.contextmanager
def plain_view(policy: str, url: str) -> Iterator[Callable[[Progress], None]]:
    """For pipes and logs, in ASCII: a line now and then, and a table at the end."""
    last: Progress | None = None
    due = 2.0

    def show(progress: Progress) -> None:
        nonlocal last, due
        last = progress
        if progress.elapsed >= due:
            due = progress.elapsed // 1 + (2 if progress.elapsed < 60 else 60)
            delay = f"mean delay {_seconds(progress.delay)}"
            print(f"{progress.elapsed:4.0f} s  {delay}  {_totals(progress)}", flush=True)

    print(_setting(policy))
    print(f"Status page: {url}", flush=True)
    yield show
    if last is None:
        return
    print()
    print(_PLAIN_COLUMNS.format("TARGET", "TRUE/MIN", "LEARNED/MIN", "SHARE", "IDEAL"))
    for row in last.rows:
        print(_PLAIN_COLUMNS.format(row.label, *_figures(row)))
    print()
    print(_delay_line(last, policy))
    for name, spend, origin in _spends(last, policy):
        print(f"Probes a second for that delay, {name}: {spend:.1f} ({origin})")
    print(_saving(last))
    print(_promise_line(last))
    print(_totals(last))


def _setting(policy: str) -> str:
    return f"{len(PUBLISHERS)} local publishers, delay goal {DELAY_GOAL} s, policy {policy}"


def _figures(row: ProgressRow) -> tuple[str, str, str, str]:
    """The true and the learned rate a minute, then the measured and the ideal share."""
    if row.broken:
        return "-", "failing", f"{row.share:.1%}", "-"
    learned = "-" if row.learned_rate is None else f"{row.learned_rate * 60:.1f}"
    ideal = "-" if row.ideal_share is None else f"{row.ideal_share:.1%}"
    return f"{row.true_rate * 60:.1f}", learned, f"{row.share:.1%}", ideal


def _delay_line(progress: Progress, policy: str) -> str:
    recent = min(progress.elapsed, WINDOW)
    return f"Mean delay, {policy}: {_seconds(progress.delay)} (measured, last {recent:.0f} s)"


def _promise_line(progress: Progress) -> str:
    measured = _seconds(progress.promised_delay)
    return f"{PROMISED.name} has a mean_delay of its own, {MEAN_DELAY} s: {measured} (measured)"


def _spends(progress: Progress, policy: str) -> list[tuple[str, float, str]]:
    """Probes a second for the measured delay, each with its name and where it comes from."""
    reached = progress.delay or DELAY_GOAL
    return [
        (policy, progress.spend, "measured"),
        ("fixed interval", at_fixed_interval(reached), "calculated"),
    ]


def _saving(progress: Progress) -> str:
    if not progress.delay:
        return ""
    saved = 1 - progress.spend / at_fixed_interval(progress.delay)
    return f"{abs(saved):.0%} {'fewer' if saved >= 0 else 'more'} requests than a fixed interval"


def _seconds(delay: float | None) -> str:
    return "-" if delay is None else f"{delay:.2f} s"


def _totals(progress: Progress) -> str:
    return f"{progress.probes:,} probes, {progress.items:,} items, {progress.webhooks:,} webhooks"

"""The view for a terminal. It fits 80 columns by 24 rows, and stays there when the demo ends."""

import contextlib
from collections.abc import Callable, Iterator

from rich.console import Console, Group
from rich.live import Live
from rich.table import Column, Table
from rich.text import Text

from monitor.demo import wording
from monitor.demo.scores import Progress, ProgressRow

_LABEL = 15
_BESIDE_BARS = 52  # columns that the figures take
_FULL_SHARE = 0.28  # the end of a bar
_MEASURED, _KNOWN, _MARK = "cyan", "dim", "yellow"
_EIGHTHS = " ▏▎▍▌▋▊▉"


@contextlib.contextmanager
def showing(policy: str, url: str) -> Iterator[Callable[[Progress], None]]:
    console = Console(highlight=False)
    with Live(console=console, auto_refresh=False) as live:
        yield lambda score: live.update(draw(score, policy, url, console.width), refresh=True)
    console.print("\nTo watch your own feeds: [bold]monitor init[/], then [bold]monitor run[/].")


def draw(score: Progress, policy: str, url: str, width: int) -> Group:
    bars = min(max(width - _BESIDE_BARS, 0), 48)
    minutes, seconds = divmod(int(score.elapsed), 60)
    return Group(
        Text.assemble(("adaptive-monitor", f"bold {_MEASURED}"), "  ", wording.setting(policy)),
        Text("The daemon learns each rate, and gives probes by the rate's square root.", _KNOWN),
        Text(),
        _targets(score, bars),
        Text(),
        Text(wording.delay(score, policy), "bold"),
        Text.assemble("Probes a second for that delay  ", (wording.saving(score), "bold green")),
        _spends(score, policy, bars),
        Text(),
        Text.assemble((f"{minutes}:{seconds:02}", "bold"), "  ", wording.totals(score)),
        Text.assemble("Status page: ", (url, "underline"), ("  Ctrl-C ends the demo", _KNOWN)),
    )


def _targets(score: Progress, bars: int) -> Table:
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
    for row in score.rows:
        true, learned, share, ideal = wording.figures(row)
        cells = (row.label, true, Text(learned, "red" if row.broken else ""), share, ideal)
        table.add_row(*cells, *([_share_bar(row, bars)] if bars else []))
    return table


def _spends(score: Progress, policy: str, bars: int) -> Table:
    table = Table(
        Column(width=_LABEL, no_wrap=True),
        Column(width=7, justify="right"),
        Column(width=20, no_wrap=True),
        box=None,
        pad_edge=False,
        show_header=False,
    )
    spends = wording.spends(score, policy)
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
    mark = min(int(row.ideal_share / _FULL_SHARE * width), width - 1)
    return Text.assemble((bar[:mark], _MEASURED), ("┃", _MARK), (bar[mark + 1 :], _MEASURED))


def _bar(fraction: float, width: int) -> str:
    whole, part = divmod(round(min(fraction, 1.0) * width * 8), 8)
    return ("█" * whole + _EIGHTHS[part]).ljust(width)[:width]

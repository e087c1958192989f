"""Draw a comparison of policies. matplotlib is an extra, so it is imported on use."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from monitor.errors import MonitorError, UsageError
from monitor.simulation.simulator import Score, SteadyRun
from monitor.times import span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")
_POINTS = 200


def new_figure(path: Path) -> "Figure":
    """Call this before a long run, so that a bad path or a missing matplotlib shows at once."""
    if path.suffix.lower() not in _FORMATS:
        raise UsageError(f"{path}: a plot's name must end in {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise UsageError(f"{path}: cannot be written: there is no such folder")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise UsageError("--plot needs matplotlib: pip install 'adaptive-monitor[plot]'") from None
    return Figure(figsize=(10, 4), dpi=130, layout="constrained")


def draw_costs(figure: "Figure", runs: Mapping[str, SteadyRun], lower_bound: float) -> None:
    axes = figure.subplots()
    for policy, run in runs.items():
        parts = np.array_split(run.costs, min(_POINTS, len(run.costs)))
        ticks = np.cumsum([len(part) for part in parts])
        axes.plot(ticks, [part.mean() for part in parts], label=f"{policy}: {run.cost:,.4g}")
    axes.axhline(lower_bound, color="black", linestyle=":", label=f"Theorem 1: {lower_bound:,.4g}")
    axes.set(xlabel="tick", ylabel="undiscovered items", ylim=(0, None))
    figure.legend(loc="outside right upper", frameon=False)


def draw_delays(figure: "Figure", scores: Mapping[str, Score]) -> None:
    means, spread = figure.subplots(1, 2, width_ratios=(2, 3))
    fractions = np.linspace(0.005, 0.999, _POINTS)
    for policy, score in scores.items():
        bar = means.barh(policy, score.mean_delay / 60)
        means.bar_label(bar, [span(score.mean_delay)], padding=3)
        least = score.mean_delay / 1000 or 1  # a logarithmic axis cannot show a delay of zero
        minutes = np.maximum(np.quantile(score.delays, fractions), least) / 60
        spread.semilogx(minutes, 100 * fractions, label=policy)
    means.invert_yaxis()
    means.margins(x=0.2)
    means.set(xlabel="mean delay (minutes)")
    spread.set(xlabel="delay (minutes)", ylabel="items found (%)", ylim=(0, 100))
    spread.grid(alpha=0.3)
    spread.legend(frameon=False, loc="upper left")


def save(figure: "Figure", path: Path) -> None:
    try:
        figure.savefig(path)
    except OSError as error:
        raise MonitorError(f"{path}: cannot be written: {error.strerror}") from None

"""Choose a target's next few probes, so that their price plus the delay of its items is least.

Let λ(t) be the forecast rate, Λ(t) its integral, and θ the price. A probe at time b that follows
one at a finds the items in between, so it costs θ + ∫ λ(t) (b − t) dt. Over a run of probes, the
terms ∫ λ(t) t dt add up to the same total for any choice of times. Without them, a probe costs

    θ + b · (Λ(b) − Λ(a))

Dynamic programming finds the cheapest run on a coarse grid. Each probe is then moved to the best
tick nearby, which is often just after a peak. Every array has a row for each of many targets.
"""

from collections.abc import Callable

import numpy as np

from monitor.scheduling.values import Floats, Rows

STEPS = 14  # the probes in a plan
_CELLS_PER_INTERVAL = 5
# The grid has room for more than `STEPS` probes, because its end distorts the last ones.
_CELLS = 80
_GRID = np.arange(_CELLS + 1.0)
_NEARBY = np.linspace(-1, 1, 11)  # the moves that are tried for each probe, in cells


def plan_probes(
    items_until: Callable[[Floats], Floats],
    prices: Floats,
    intervals: Floats,
    last: Floats,
    longest: Floats,
    now: float,
    tick: float,
) -> Floats:
    """The instants of each target's next `STEPS` probes; inf where its plan ends sooner.

    `items_until` is Λ. For each target, `prices` has its θ, `intervals` its best interval on a
    steady rate, `last` its latest probe, and `longest` its `max_interval`.
    """
    last, longest, prices = last[:, None], longest[:, None], prices[:, None]
    # Make the grid finer if the rate over the next three intervals calls for shorter intervals.
    ahead = 3 * np.minimum(intervals[:, None], longest)
    counts = items_until(last + ahead * np.array([0.0, 1.0]))
    items_ahead = np.maximum(counts[:, 1:] - counts[:, :1], 1e-300)
    interval_ahead = np.sqrt(2 * prices * ahead / items_ahead)
    cell = np.minimum(np.minimum(interval_ahead, ahead / 3), longest) / _CELLS_PER_INTERVAL

    grid = last + cell * _GRID
    counts = items_until(grid)
    counts -= (origin := counts[:, :1].copy())
    path = _cheapest_path(counts * (cell / prices), longest / cell)

    # These hold the latest probe, the planned ones, and one more. The first and the last stay put.
    rows = np.arange(len(path))[:, None]
    instants, counts = grid[rows, path], counts[rows, path] + origin
    reach, unmoved = cell[:, :, None], len(_NEARBY) // 2
    for _ in range(2):  # first within a cell, and then more finely around the best of those moves
        trials = instants[:, 1:-1, None] + reach * _NEARBY
        trials = now + np.rint((trials - now) / tick) * tick
        trial_counts = items_until(trials.reshape(len(path), -1)).reshape(trials.shape)
        # Between probes at a and c, a probe at b saves the delay (Λ(b) − Λ(a)) · (c − b).
        until_next = instants[:, 2:, None] - trials
        saved = (trial_counts - counts[:, :-2, None]) * until_next
        # No move may break `max_interval`, but a probe may always stay where it is.
        longer_side = np.maximum(until_next, trials - instants[:, :-2, None])
        np.putmask(saved, longer_side > longest[:, :, None] + tick, -np.inf)
        saved[:, :, unmoved] = np.maximum(saved[:, :, unmoved], 0.0)
        best = rows, np.arange(STEPS), saved.argmax(axis=2)
        instants[:, 1:-1], counts[:, 1:-1] = trials[best], trial_counts[best]
        reach = reach * (_NEARBY[1] - _NEARBY[0])

    # Every path ends at the end of the grid. That counts as a probe only if there is no other.
    plan = np.where(path[:, 1:-1] < _CELLS, instants[:, 1:-1], np.inf)
    plan[:, 0] = np.where(path[:, 1] < _CELLS, plan[:, 0], grid[:, -1])
    return plan


def _cheapest_path(counts: Floats, longest: Floats) -> Rows:
    """The first `STEPS + 2` cells of the cheapest run of probes from cell 0 to the last cell.

    Time is in cells here, and `counts` is Λ in the unit that makes the price of a probe 1.
    """
    size = len(counts)
    counts = np.ascontiguousarray(counts.T)  # from here on, a row is a cell and a column a target
    too_long = np.where(_GRID[:, None] > longest.T + 1e-6, np.inf, 0.0)  # by the length of a step
    limited = bool(too_long.any())

    # A probe at b after one at a costs 1 + b · Λ(b) − b · Λ(a). Going backwards, make `onward[b]`
    # the first two terms, which do not depend on a, plus the least cost of all probes after b.
    cells = np.repeat(_GRID[:, None], size, axis=1)
    onward = 1 + cells * counts
    for a in range(_CELLS - 1, 0, -1):
        costs = onward[a + 1 :] - cells[a + 1 :] * counts[a]
        if limited:
            costs += too_long[1 : _CELLS + 1 - a]
        onward[a] += np.minimum.reduce(costs)

    # Going forwards, take the cheapest next probe each time.
    path, targets = np.zeros((STEPS + 2, size), np.intp), np.arange(size)
    for step in range(STEPS + 1):
        here = path[step]
        costs = onward - cells * counts[here, targets]
        np.putmask(costs, cells <= here, np.inf)
        if limited:
            np.putmask(costs, cells > here + longest.T + 1e-6, np.inf)
        path[step + 1] = np.where(here < _CELLS, costs.argmin(axis=0), _CELLS)
    return path.T

"""Choose a target's next few probes so that their price plus the delay of its items is least.

A probe at b after one at a costs θ + ∫ λ(t)(b − t) dt. Summed over a run of probes, the part
∫ λ(t) t dt is the same for every choice, which leaves θ + b · (Λ(b) − Λ(a)) for each. Dynamic
programming solves that on a coarse grid. Each probe is then moved to the best instant nearby,
which is often just after a peak. All of it is done for many targets at once, one to a row.
"""

from collections.abc import Callable

import numpy as np

from monitor.scheduling.columns import Floats, Rows

STEPS = 14  # probes in a plan
_CELLS_A_GAP = 5
_CELLS = 80  # of the grid: the last probes, which its end distorts, are not used
_GRID = np.arange(_CELLS + 1.0)
_NEARBY = np.linspace(-1, 1, 11)


def plan_probes(
    items_until: Callable[[Floats], Floats],
    prices: Floats,
    gaps: Floats,
    last: Floats,
    longest: Floats,
    now: float,
    tick: float,
) -> Floats:
    """`STEPS` instants for each target, on ticks; inf where its plan ends sooner.

    `prices` are θ over the target's weight. `gaps` are the best intervals on a steady rate, `last`
    the latest probes, and `longest` the `max_interval`s.
    """
    last, longest = last[:, None], longest[:, None]
    # The grid is finer when the rate just ahead is above the mean.
    ahead = 3 * np.minimum(gaps[:, None], longest)
    counts = items_until(last + ahead * np.array([0.0, 1.0]))
    local = np.sqrt(2 * prices[:, None] * ahead / np.maximum(counts[:, 1:] - counts[:, :1], 1e-300))
    cell = np.minimum(np.minimum(local, ahead / 3), longest) / _CELLS_A_GAP
    grid = last + cell * _GRID
    counts = items_until(grid)
    counts -= (origin := counts[:, :1].copy())
    path = _cheapest_path(counts * (cell / prices[:, None]), longest / cell)

    rows = np.arange(len(path))[:, None]
    instants, counts = grid[rows, path], counts[rows, path] + origin
    reach = cell[:, :, None]
    for _ in range(2):
        # Between its neighbours a and c, a probe at b saves (Λ(b) − Λ(a)) · (c − b).
        trials = instants[:, 1:-1, None] + reach * _NEARBY
        trials = now + np.rint((trials - now) / tick) * tick
        trial_counts = items_until(trials.reshape(len(path), -1)).reshape(trials.shape)
        until_next = instants[:, 2:, None] - trials
        saved = (trial_counts - counts[:, :-2, None]) * until_next
        interval = np.maximum(until_next, trials - instants[:, :-2, None])
        np.putmask(saved, interval > longest[:, :, None] + tick, -np.inf)
        saved[:, :, len(_NEARBY) // 2] = np.maximum(saved[:, :, len(_NEARBY) // 2], 0.0)
        best = rows, np.arange(STEPS), saved.argmax(axis=2)
        instants[:, 1:-1], counts[:, 1:-1] = trials[best], trial_counts[best]
        reach = reach * (_NEARBY[1] - _NEARBY[0])
    plan = np.where(path[:, 1:-1] < _CELLS, instants[:, 1:-1], np.inf)
    plan[:, 0] = np.where(path[:, 1] < _CELLS, plan[:, 0], grid[:, -1])
    return plan


def _cheapest_path(counts: Floats, longest: Floats) -> Rows:
    """The first cells of the cheapest way from cell 0 to the last, at a price of 1 a probe."""
    size = len(counts)
    before = np.ascontiguousarray(counts.T)  # targets lie along the last axis
    too_long = np.where(_GRID[:, None] > longest.T + 1e-6, np.inf, 0.0)  # by a step's length
    limited = bool(too_long.any())
    # A probe at b after one at a costs 1 + b · (Λ(b) − Λ(a)). `onward[b]` has the part of that
    # which does not depend on a, and the least cost of all that follows b.
    cells = np.repeat(_GRID[:, None], size, axis=1)
    onward = 1 + cells * before
    for a in range(_CELLS - 1, 0, -1):
        choices = onward[a + 1 :] - cells[a + 1 :] * before[a]
        if limited:
            choices += too_long[1 : _CELLS + 1 - a]
        onward[a] += np.minimum.reduce(choices)

    path, targets = np.zeros((STEPS + 2, size), np.intp), np.arange(size)
    for step in range(STEPS + 1):
        here = path[step]
        choices = onward - cells * before[here, targets]
        np.putmask(choices, cells <= here, np.inf)
        if limited:
            np.putmask(choices, cells > here + longest.T + 1e-6, np.inf)
        path[step + 1] = np.where(here < _CELLS, choices.argmin(axis=0), _CELLS)
    return path.T

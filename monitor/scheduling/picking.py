"""Take the best-scored targets whose hosts have room."""

from collections.abc import Callable

import numpy as np

from monitor.scheduling.columns import Columns, Floats, Rows

_NEVER = -np.inf
_STRIDE = 31


def pick(
    columns: Columns,
    scores: Floats,
    wanted: int,
    full: set[int],
    admit: Callable[[int], bool] | None,
) -> list[int]:
    """Up to `wanted` rows, best first. Overwrites `scores`, and adds to the `full` hosts."""
    picked: list[int] = []
    reach = wanted
    while len(picked) < wanted:
        if full:
            is_full = np.zeros(len(columns.hosts), np.bool_)
            is_full[list(full)] = True
            np.putmask(scores, is_full.take(columns.host[: len(scores)]), _NEVER)
        best = _best(scores, reach)
        for row in best:
            host = columns.host.item(row)
            if host in full:
                continue
            if admit is not None and not admit(columns.key.item(row)):
                full.add(host)
                continue
            picked.append(row)
            if len(picked) == wanted:
                return picked
        if len(best) < reach:
            break
        scores[best] = _NEVER
        # Each pass reads every score, so look much further each time.
        reach = 4 * reach + 64
    return picked


def _best(scores: Floats, count: int) -> list[int]:
    """The rows of the `count` highest scores above -inf, in order."""
    if count == 1:
        row = int(scores.argmax())
        return [row] if scores.item(row) > _NEVER else []
    least = _NEVER
    sample = scores[::_STRIDE]
    # Partitioning is slow among equal values, and under a price most scores are -inf.
    if len(sample) > 4 * count and len(sample := sample[sample > _NEVER]) >= count:
        # No score below a sample's `count`-th highest can be among the best, so few are sorted.
        least = np.partition(sample, -count).item(-count)
    rows: Rows = (scores >= least if least > _NEVER else scores > _NEVER).nonzero()[0]
    costs = -scores[rows]
    if len(rows) > count:
        kept = np.sort(costs.argpartition(count - 1)[:count])
        rows, costs = rows[kept], costs[kept]
    ordered: list[int] = rows[costs.argsort(kind="stable")].tolist()
    return ordered

"""Sum up the detection delays of the latest items."""

import bisect
import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

SAMPLE = 1000
EDGES = (1, 3, 10, 30, 60, 180, 600, 1800, 3600, 10800, 28800, 86400)  # seconds


@dataclass(frozen=True, slots=True)
class Delays:
    size: int
    mean: float
    median: float
    p95: float
    histogram: tuple[int, ...]  # up to each of `EDGES`, then beyond the last

    @classmethod
    def of(cls, delays: Sequence[float]) -> "Delays | None":
        if not delays:
            return None
        bins = Counter(bisect.bisect_left(EDGES, delay) for delay in delays)
        return cls(
            len(delays),
            statistics.fmean(delays),
            statistics.median(delays),
            sorted(delays)[math.ceil(0.95 * len(delays)) - 1],
            tuple(bins[place] for place in range(len(EDGES) + 1)),
        )

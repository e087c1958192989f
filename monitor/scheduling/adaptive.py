"""Algorithm 1 of Mahmoody, Kornaropoulos and Upfal, in the paper's notation.

    c ← (0, …, 0);  π̃ ← (1, …, 1)
    for t = 1, 2, …
        p_i ← √π̃_i / Σ_j √π̃_j                    `Adaptive.demand`
        draw i ~ p, and probe it                 `Adaptive.scores`
        c_i ← c_i + the new items found at i
        π̃_i ← max(1, c_i) / t                    `estimate`

Targets come and go here, so each has its own t: the time for which it has been watched.
"""

import numpy as np

from monitor.scheduling.policy import Policy
from monitor.scheduling.values import Floats, Numbers


def estimate(c_i: int, t: float, tick: float) -> float:
    """π̃_i in items a second, after c_i items in t seconds. It starts at one item a tick."""
    return max(1, c_i) / max(t, tick)


class Adaptive(Policy):
    # A new target's π̃ is so high that the draw soon reaches it.
    unprobed_first = False
    random = True

    @staticmethod
    def demand(weight: Numbers, pi: Numbers) -> Numbers:
        """√π̃_i, to which p_i is proportional. A target's weight multiplies its π̃."""
        root: Numbers = (weight * pi) ** 0.5
        return root

    def scores(self, now: float, slots: int) -> Floats:
        """Draw from p. The scheduler probes the `slots` highest scores."""
        roots = self.columns.demand[: self.columns.size]
        if self.textbook:
            # Independent draws, as in the paper: a target that is drawn twice wastes a slot.
            edges = roots.cumsum()
            drawn = np.full(len(roots), -np.inf)
            drawn[edges.searchsorted(self.rng.random(slots) * edges[-1])] = 1.0
            return drawn
        # With E_i exponential, √π̃_i / E_i is the largest with probability p_i. The second largest
        # is a draw among the rest, and so on: a repeat is drawn again instead of wasted.
        return roots / self.rng.standard_exponential(len(roots))

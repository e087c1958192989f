"""The paper's bounds and closed forms. Rates are items a tick; costs are undiscovered items.

Mahmoody, Kornaropoulos and Upfal, "Optimizing Static and Adaptive Probing Schedules for Rapid
Event Detection". In its notation, node (target) i of n has the rate π_i, c is the budget, and
S = Σ√π_i. A cost divided by Σπ is the mean delay in ticks.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from monitor.scheduling.values import Floats, Ints, Numbers

# Slot numbers are kept in floats, which count exactly up to 2⁵³.
_LONGEST_EXPONENT = 52


def shares(rates: ArrayLike) -> Floats:
    """The best division of the probes: √π_i / Σ√π."""
    roots = np.sqrt(_checked(rates))
    return roots / (roots.sum() or 1.0)


def lower_bound(rates: ArrayLike, budget: float = 1) -> float:
    """Theorem 1: no schedule costs less than max(Σπ, S²/2c)."""
    pi = _checked(rates)
    return float(max(pi.sum(), np.sqrt(pi).sum() ** 2 / (2 * budget)))


def least_budget(rates: Sequence[float], delay: float, tick: float) -> float:
    """Theorem 1 solved for c: no smaller budget can give a mean delay of `delay` seconds."""
    return float(np.sqrt(rates).sum()) ** 2 * tick / (2 * sum(rates) * delay)


def even_cost(rates: ArrayLike, budget: float = 1) -> float:
    """S²/2c + Σπ/2: square-root shares, evenly spaced. On steady rates nothing costs less."""
    pi = _checked(rates)
    return float(np.sqrt(pi).sum() ** 2 / (2 * budget) + pi.sum() / 2)


def round_robin_cost(rates: ArrayLike, budget: int = 1) -> float:
    """The cost of probing in turn: Σπ · (n/c + 1)/2 when c divides n."""
    pi = _checked(rates)
    return float(_cost_at_interval(pi.sum(), max(1.0, len(pi) / budget)))


def memoryless_cost(rates: ArrayLike, budget: int = 1) -> float:
    """Σ π_i / (1 − (1 − p_i)^c), for c independent draws a tick by the shares. S² at c = 1."""
    pi = _checked(rates)
    pi = pi[pi > 0]
    with np.errstate(divide="ignore"):
        return float((pi / -np.expm1(budget * np.log1p(-shares(pi)))).sum())


def cyclic_schedule(rates: ArrayLike) -> tuple[Ints, Ints]:
    """Lemma 2: node i takes the slots `offset_i + k · period_i`, and no two nodes share one.

    The period is the power of two at or above S/√π_i. Returns (periods, offsets).
    """
    with np.errstate(divide="ignore"):
        # The margin keeps an exact power of two from being rounded up to the next one.
        exponents = np.ceil(-np.log2(shares(rates)) - 1e-12)
    periods = 2 ** exponents.clip(0, _LONGEST_EXPONENT).astype(np.int64)
    # Give each node a leaf of a binary tree at the depth log₂(period), the shallowest first. The
    # path to the leaf, with its bits reversed, is the offset. No path is a prefix of another, so
    # no two nodes meet in a slot.
    order = np.argsort(periods, kind="stable")
    widths = 2**_LONGEST_EXPONENT // periods[order]
    paths = np.cumsum(widths) - widths
    offsets = np.zeros_like(periods)
    for bit in range(int(periods.max(initial=1)).bit_length() - 1):
        offsets[order] |= (paths >> (_LONGEST_EXPONENT - 1 - bit) & 1) << bit
    return periods, offsets % periods


def cyclic_cost(rates: ArrayLike, budget: int = 1) -> float:
    """The cost of `cyclic_schedule` with c slots to a tick: Σ π_i (period_i + 1)/2 at c = 1."""
    pi = _checked(rates)
    return float(_cost_at_interval(pi, np.maximum(1.0, cyclic_schedule(pi)[0] / budget)).sum())


def _cost_at_interval(pi: Numbers, ticks: Numbers) -> Numbers:
    """The cost of a node whose intervals have the mean `ticks`, and are the nearest whole ones."""
    shorter = ticks // 1
    cost: Numbers = pi * (shorter + 1) * (ticks - shorter / 2) / ticks
    return cost


def _checked(rates: ArrayLike) -> Floats:
    pi = np.asarray(rates, dtype=np.float64)
    if pi.ndim != 1 or not np.isfinite(pi).all() or (pi < 0).any():
        raise ValueError("rates must be a flat list of finite numbers, none below zero")
    return pi

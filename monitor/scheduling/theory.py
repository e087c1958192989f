"""The paper's bounds and closed forms. Rates are items a tick; costs are undiscovered items.

Mahmoody, Kornaropoulos and Upfal, "Optimizing Static and Adaptive Probing Schedules for Rapid
Event Detection". A cost divided by the sum of the rates is the mean delay in ticks.
"""

import numpy as np
from numpy.typing import ArrayLike

from monitor.scheduling.columns import Floats, Ints

# Slot numbers are kept in floats, which count exactly up to 2⁵³.
_LONGEST_EXPONENT = 52


def shares(rates: ArrayLike) -> Floats:
    """The best division of the probes: √π_i / Σ√π."""
    roots = np.sqrt(_checked(rates))
    return roots / (roots.sum() or 1.0)


def lower_bound(rates: ArrayLike, budget: float = 1) -> float:
    """Theorem 1: no schedule costs less than max(Σπ, S²/2c), where S = Σ√π."""
    pi = _checked(rates)
    return float(max(pi.sum(), np.sqrt(pi).sum() ** 2 / (2 * budget)))


def even_cost(rates: ArrayLike, budget: float = 1) -> float:
    """S²/2c + Σπ/2: square-root shares, evenly spaced. On steady rates nothing costs less."""
    pi = _checked(rates)
    return float(np.sqrt(pi).sum() ** 2 / (2 * budget) + pi.sum() / 2)


def round_robin_cost(rates: ArrayLike, budget: int = 1) -> float:
    """Σπ · (n/c + 1)/2 when c divides n; otherwise the gaps are the two nearest whole numbers."""
    pi = _checked(rates)
    gap = max(1.0, len(pi) / budget)
    short = np.floor(gap)
    return float(pi.sum() * (short + 1) * (gap - short / 2) / gap)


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
    # Give each node a leaf of a binary tree, the shallowest first. The path to it, read
    # backwards, is a residue that no other node's slots have.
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
    gaps = np.maximum(1.0, cyclic_schedule(pi)[0] / budget)
    short = np.floor(gaps)
    return float((pi * (short + 1) * (gaps - short / 2) / gaps).sum())


def _checked(rates: ArrayLike) -> Floats:
    pi = np.asarray(rates, dtype=np.float64)
    if pi.ndim != 1 or not np.isfinite(pi).all() or (pi < 0).any():
        raise ValueError("rates must be a flat list of finite numbers, none below zero")
    return pi

"""Every target's state at one instant, for metrics and pages."""

from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np

from monitor.scheduling.columns import Columns, Flags, Floats, Ints
from monitor.scheduling.theory import lower_bound


def _with_optional_probe_rate(cls: type[Any]) -> type[Any]:
    """Let `Snapshot` also take its legacy arguments: all but the sixth, `probe_rate`.

    A default value would not do, because the legacy call passes `last_success` in that position.
    """
    init = cls.__init__

    @wraps(init)
    def either_init(self: object, *args: Any, **kwargs: Any) -> None:
        if len(args) + len(kwargs) == 11 and "probe_rate" not in kwargs:
            zeros = np.zeros(np.shape(args[0] if args else kwargs.get("keys", ())))
            if len(args) > 5:
                args = (*args[:5], zeros, *args[5:])
            else:
                kwargs["probe_rate"] = zeros
        init(self, *args, **kwargs)

    cls.__init__ = either_init
    return cls


@_with_optional_probe_rate
@dataclass(frozen=True, slots=True)
class Snapshot:
    """Copies, in no particular order. Rates are items a second."""

    keys: Ints
    count: Ints
    paper_rate: Floats
    rate: Floats
    share: Floats  # of the probes; 0 while failing
    probe_rate: Floats  # planned probes a second; 0 while failing
    last_success: Floats  # nan: none yet
    failing: Flags
    busy: Flags
    not_before: Floats
    undiscovered: float  # Σ rate × time since the last success, over targets with a baseline
    lower_bound: float  # Theorem 1 on the rates of those targets


def take(columns: Columns, now: float, budget: int, tick: float, probe_rate: Floats) -> Snapshot:
    size = columns.size
    rate, last_success = columns.rate[:size].copy(), columns.last_success[:size].copy()
    demand = np.where(columns.failing[:size], 0.0, columns.demand[:size])
    known = ~np.isnan(last_success)
    return Snapshot(
        keys=columns.key[:size].copy(),
        count=columns.count[:size].copy(),
        paper_rate=columns.paper_rate[:size].copy(),
        rate=rate,
        share=demand / (demand.sum() or 1.0),
        probe_rate=np.where(columns.failing[:size], 0.0, probe_rate),
        last_success=last_success,
        failing=columns.failing[:size].copy(),
        busy=columns.busy[:size].copy(),
        not_before=columns.not_before[:size].copy(),
        undiscovered=float((rate[known] * np.maximum(0.0, now - last_success[known])).sum()),
        lower_bound=lower_bound(rate[known] * tick, budget),
    )

"""The public `Snapshot`. Users' pickles name this module, so the class must stay in it."""

from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np

from monitor.scheduling.values import Flags, Floats, Ints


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
    """Every target's state at one instant. The arrays are copies, in the order of `keys`."""

    keys: Ints
    count: Ints
    paper_rate: Floats
    rate: Floats
    share: Floats  # of the probes; 0 while failing
    probe_rate: Floats  # planned probes a second; 0 while failing, or if the argument is left out
    last_success: Floats  # nan: none yet
    failing: Flags
    busy: Flags
    not_before: Floats
    undiscovered: float  # Σ rate × time since the last success, over targets with a baseline
    lower_bound: float  # Theorem 1 on the rates of those targets

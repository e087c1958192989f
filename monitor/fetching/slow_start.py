"""Begin gently with a host or service whose limits are not known yet. No I/O or clock.

A rate limit can be learned only from refusals, and a first burst of many requests would be
refused all at once. So, as in TCP, a few go first, and each answer lets two more go.
"""

import math
from dataclasses import dataclass

_AT_FIRST = 4
_GAP = 0.1  # while nothing comes back, so that requests that hang hold up no others


@dataclass(slots=True)
class SlowStart:
    _allowed: int = _AT_FIRST  # requests that may start at once
    _last_start: float = -math.inf

    def holds_back(self, now: float) -> bool:
        return not self._allowed and now < self._last_start + _GAP

    def started(self, now: float) -> None:
        self._allowed, self._last_start = max(0, self._allowed - 1), now

    def was_not_refused(self) -> None:
        self._allowed += 2

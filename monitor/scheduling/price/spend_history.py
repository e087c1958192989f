"""What has been spent and what it gave, beside what the steady outlook foresaw.

Rhythm, slow hosts and cache hints make the two differ. Their ratios correct the next price.
"""

import math
import struct
from dataclasses import astuple, dataclass

DAY = 86400.0
# Ratios are taken over the last third of the run, so they settle within seconds of a first start.
# Later they span a week, or they would undo the savings of nights and weekends.
_LONGEST_WINDOW = 7 * DAY
LEAST_REPAYING = 0.4
_PRIOR_ITEMS = 20.0  # found exactly as late as foreseen
_ITEMS_KEPT = 200.0  # however old: fewer say too little about a mean delay
_STORED = struct.Struct("<B13d")
_VERSION = 1


@dataclass(slots=True)
class Accounts:
    """Nothing here depends on a replica's size, so that any replica can go on from any other's."""

    spend: float  # the settings under which the rest was gathered; 0: not set
    delay_goal: float
    tick: float
    age: float = 0.0
    debt: float = 0.0  # probes beyond `spend`, in seconds' worth of it
    reserve: float = DAY / 2  # probes that may be made at once, likewise
    # Sums that fade. Probes are in seconds' worth of what was foreseen, delays in multiples of it.
    probes: float = 0.0
    seconds: float = 0.0
    delays: float = _PRIOR_ITEMS
    items: float = _PRIOR_ITEMS
    lateness: float = 0.0  # the items' delay beyond the goal, in multiples of it
    # Of all probes, baselines too.
    recent_probes: float = 0.0
    recent_seconds: float = 0.0

    def window(self, least: float) -> float:
        return min(_LONGEST_WINDOW, max(least, self.age / 3))

    def probe_ratio(self, prior_seconds: float) -> float:
        """Probes made over probes foreseen."""
        prior = prior_seconds * math.exp(-self.age / prior_seconds / 3)
        return min(3.0, max(0.02, (self.probes + prior + 1e-9) / (self.seconds + prior + 1e-9)))

    def delay_ratio(self) -> float:
        """The delay of the items found over the delay foreseen."""
        return min(4.0, max(0.05, self.delays / self.items))

    def repayment(self, window: float) -> float:
        """The multiple of `spend` to aim at, so as to pay off a debt or use up savings."""
        horizon = window * (1 + window / _LONGEST_WINDOW) / 2
        return min(1.3, max(LEAST_REPAYING, 1 - self.debt / horizon))

    def catching_up(self) -> float:
        """The multiple of `delay_goal` to aim at, so that the mean so far comes to it too."""
        return min(1.25, max(0.75, 1 - self.lateness / self.items))

    def count_items(self, items: int, delay: float, foreseen: float) -> None:
        """`delay` is their sum. One probe's surprise moves the ratios by a quarter at most."""
        most = items + self.items / 4
        self.delays += min(delay / foreseen, most * self.delay_ratio())
        if self.delay_goal:
            self.lateness += min(delay / self.delay_goal, most) - items
        self.items += items

    def fade(self, seconds: float, window: float) -> None:
        self.age += seconds
        kept = math.exp(-seconds / window)
        self.probes *= kept
        self.seconds *= kept
        self.recent_probes *= kept
        self.recent_seconds *= kept
        kept = max(kept, min(1.0, _ITEMS_KEPT / self.items))
        self.delays *= kept
        self.items *= kept
        self.lateness *= kept

    def encode(self) -> bytes:
        return _STORED.pack(_VERSION, *astuple(self))

    def continued(self, data: bytes | None) -> "Accounts":
        """The stored accounts, if they are sound and were kept under the same settings."""
        if not data or len(data) != _STORED.size or data[0] != _VERSION:
            return self
        values = _STORED.unpack(data)[1:]
        stored = Accounts(*values)
        sums = (stored.age, stored.probes, stored.seconds, stored.delays, stored.recent_seconds)
        sound = all(map(math.isfinite, values)) and min(sums) >= 0 and stored.items > 0
        if not sound or values[:3] != (self.spend, self.delay_goal, self.tick):
            return self
        stored.recent_probes = stored.recent_seconds = 0.0  # those were one replica's
        return stored

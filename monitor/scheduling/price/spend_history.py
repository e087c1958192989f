"""Compare the probes and the delays that really happened with those that were predicted.

The prediction assumes steady rates, so rhythms, slow hosts and cache hints make it miss. The
ratios of measured to predicted correct the next price. This is the only state of the price that
is stored.
"""

import math
import struct
from dataclasses import astuple, dataclass

from monitor.times import DAY

BUCKET_SECONDS = DAY / 2  # the token bucket holds this many seconds of `spend`
LEAST_SPEND_FACTOR = 0.4  # while it makes up for overspending, it aims no lower than this

_LONGEST_WINDOW = 7 * DAY
_PRIOR_ITEMS = 20.0  # it starts as if this many items had had exactly the predicted delay
_ITEMS_KEPT = 200.0  # the delays of this many items never fade: fewer give too noisy a mean
_STORED = struct.Struct("<B13d")
_VERSION = 1


@dataclass(slots=True)
class SpendHistory:
    """It is stored by position, so its fields keep their order.

    Probes are divided by a rate of probes, which makes them seconds. So the figures do not depend
    on a replica's size, and any replica can go on from those of another.
    """

    # The settings under which the rest was measured. 0: not set.
    spend: float
    delay_goal: float
    tick: float

    age: float = 0.0  # the seconds measured so far
    overspent: float = 0.0  # the probes made beyond `spend`, divided by it; negative if fewer
    tokens: float = BUCKET_SECONDS  # the probes in the token bucket, divided by `spend`

    # The rest are sums that fade over the `window`.
    probes: float = 0.0  # divided by the predicted rate of probes
    seconds: float = 0.0  # the time in which they were made
    delays: float = _PRIOR_ITEMS  # the items' delays, divided by the predicted delay
    items: float = _PRIOR_ITEMS
    lateness: float = 0.0  # the items' delays less `delay_goal`, divided by `delay_goal`
    # A plain count of all this replica's probes, baselines too, and its time. They are only shown.
    recent_probes: float = 0.0
    recent_seconds: float = 0.0

    def window(self, shortest: float) -> float:
        """The seconds over which the sums fade.

        It is a third of the age at first, so that the ratios settle soon after a first start. It
        grows to a week, because a shorter window would undo the savings of nights and weekends.
        """
        return min(_LONGEST_WINDOW, max(shortest, self.age / 3))

    def probe_ratio(self, prior_seconds: float) -> float:
        """Probes made ÷ probes predicted. A prior of 1 counts for `prior_seconds`, and fades."""
        prior = prior_seconds * math.exp(-self.age / prior_seconds / 3)
        return min(3.0, max(0.02, (self.probes + prior + 1e-9) / (self.seconds + prior + 1e-9)))

    def delay_ratio(self) -> float:
        """The measured delay ÷ the predicted delay."""
        return min(4.0, max(0.05, self.delays / self.items))

    def spend_factor(self, window: float) -> float:
        """The multiple of `spend` to aim at, so that the mean so far comes back to `spend`."""
        horizon = window * (1 + window / _LONGEST_WINDOW) / 2
        return min(1.3, max(LEAST_SPEND_FACTOR, 1 - self.overspent / horizon))

    def goal_factor(self) -> float:
        """The multiple of `delay_goal` to aim at, so that the mean so far comes back to it."""
        return min(1.25, max(0.75, 1 - self.lateness / self.items))

    def add_items(self, items: int, total_delay: float, predicted_delay: float) -> None:
        """Count one probe's items. However late they are, they raise a ratio by at most 25%."""
        most = items + self.items / 4
        self.delays += min(total_delay / predicted_delay, most * self.delay_ratio())
        if self.delay_goal:
            self.lateness += min(total_delay / self.delay_goal, most) - items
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

    def restored(self, data: bytes | None) -> "SpendHistory":
        """The history in `data` if it is valid and has the same settings, or else this one."""
        if not data or len(data) != _STORED.size or data[0] != _VERSION:
            return self
        values = _STORED.unpack(data)[1:]
        stored = SpendHistory(*values)
        sums = (stored.age, stored.probes, stored.seconds, stored.delays, stored.recent_seconds)
        valid = all(map(math.isfinite, values)) and min(sums) >= 0 and stored.items > 0
        if not valid or values[:3] != (self.spend, self.delay_goal, self.tick):
            return self
        stored.recent_probes = stored.recent_seconds = 0.0  # they may be another replica's
        return stored

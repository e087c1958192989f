"""How far pings can be trusted: the part of a target's items that polling still has to find.

Each target keeps a record of its recent items, announced or missed. Its hub has one too, over all
its targets, so that the silence of a hub is noticed on the busy ones and covered on the quiet.
"""

from typing import NamedTuple, cast

import numpy as np

from monitor.scheduling.columns import Numbers
from monitor.scheduling.types import Observation

_REMEMBERED = 30.0  # items in a record
_HUB_WEIGHT = 3.0  # the hub's record counts as this many items in a target's
_LEAST_MISSED = 0.04  # so the best hub leaves a fifth of the probes
_SILENT_AFTER = 3  # probes in a row that found items which no ping had announced
_ONE_PING = 300.0  # seconds: a ping speaks for the items this close to the newest
_STEP = 1.2  # a smaller change in a hub's record is not worth weighing all its targets again


class PingRecord(NamedTuple):
    announced: float = 0.0
    missed: float = 0.0

    def after(self, seen: Observation) -> "PingRecord":
        items = len(seen.published)
        missed = items
        if seen.pinged:
            dates = [date for date in seen.published if date is not None]
            newest = max(dates, default=0.0)
            missed = sum(date < newest - _ONE_PING for date in dates)
        # Items that come together share one ping, and so count as one.
        return self.plus(PingRecord(min(1, items - missed), missed if seen.pinged else 1))

    def plus(self, newer: "PingRecord") -> "PingRecord":
        announced, missed = self.announced + newer.announced, self.missed + newer.missed
        kept = _REMEMBERED / max(_REMEMBERED, announced + missed)
        return PingRecord(kept * announced, kept * missed)


class HubTrust:
    """What one hub has announced lately. A new hub has earned no trust."""

    def __init__(self) -> None:
        self._record = PingRecord()
        self._misses_in_a_row = 0
        self.missed = 1.0  # the part of its items; follows the record in steps

    def include(self, stored: PingRecord) -> bool:
        """Add a target's stored record. True if `missed` has changed."""
        self._record = self._record.plus(stored)
        return self._revise()

    def observe(self, seen: Observation) -> bool:
        """Count a probe that found items. True if `missed` has changed."""
        self._record = self._record.after(seen)
        self._misses_in_a_row = 0 if seen.pinged else self._misses_in_a_row + 1
        return self._revise()

    def unannounced(self, announced: Numbers, missed: Numbers) -> Numbers:
        """The part of a target's items to poll for, given its own record."""
        own = (missed + _HUB_WEIGHT * self.missed) / (announced + missed + _HUB_WEIGHT)
        # A target's good record is no comfort once its hub misses most items.
        least = self.missed if self.missed > 0.5 else _LEAST_MISSED
        return cast(Numbers, np.maximum(own, least))

    def _revise(self) -> bool:
        announced, missed = self._record
        silent = self._misses_in_a_row >= _SILENT_AFTER
        part = 1.0 if silent else (missed + 1) / (announced + missed + 1)
        if part == self.missed or (part < 1 and 1 / _STEP < part / self.missed < _STEP):
            return False
        self.missed = part
        return True

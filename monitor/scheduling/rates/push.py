"""Estimate the part of each target's items that its hub fails to announce.

Only that part has to be found by polling. Each target has a record of how many of its recent items
were announced or missed. Each hub has one too, over all its targets: a hub that stops pinging is
soon noticed on its busy targets, and then its quiet targets are polled in full as well.
"""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from monitor.scheduling.columns import Columns
from monitor.scheduling.values import Floats, Ints, Numbers, Observation

_RECORD_ITEMS = 30.0  # a record is scaled down to this many items, so that old ones fade
_HUB_PRIOR_ITEMS = 3.0  # the hub's miss rate counts as this many items in a target's record
_LEAST_UNANNOUNCED = 0.04  # √0.04 = 1/5, so even a perfect hub leaves a fifth of the polls
_SILENT_AFTER = 3  # a hub is taken to be down when this many probes in a row find items unannounced
_PING_COVERS = 300.0  # seconds: items this close to the newest count as announced by its ping
_LEAST_CHANGE = 1.2  # a smaller change of a hub's miss rate is not worth recomputing the demands


class PingRecord(NamedTuple):
    """How many recent items were announced by a ping, and how many were not."""

    announced: float = 0.0
    missed: float = 0.0

    def after(self, seen: Observation) -> "PingRecord":
        """Items that come together share one ping or one failure to ping, so they count as one."""
        if not seen.pinged:
            return self.plus(PingRecord(missed=1))
        dates = [date for date in seen.published if date is not None]
        newest = max(dates, default=0.0)
        missed = sum(date < newest - _PING_COVERS for date in dates)
        return self.plus(PingRecord(min(1, len(seen.published) - missed), missed))

    def plus(self, newer: "PingRecord") -> "PingRecord":
        announced, missed = self.announced + newer.announced, self.missed + newer.missed
        kept = _RECORD_ITEMS / max(_RECORD_ITEMS, announced + missed)
        return PingRecord(kept * announced, kept * missed)


@dataclass(eq=False)
class _Hub:
    number: int
    record: PingRecord
    misses_in_a_row: int = 0
    miss_rate: float = 1.0  # the part of its targets' items that it misses: at first, all

    def unannounced(self, announced: Numbers, missed: Numbers) -> Numbers:
        """The part of a target's items to poll for, given the target's own record."""
        own = (missed + _HUB_PRIOR_ITEMS * self.miss_rate) / (announced + missed + _HUB_PRIOR_ITEMS)
        # Once the hub misses most items, ignore a target's better record: it is out of date.
        least = self.miss_rate if self.miss_rate > 0.5 else _LEAST_UNANNOUNCED
        return cast(Numbers, np.maximum(own, least))


class Hubs:
    """Keeps the column `unannounced`."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._by_name: dict[str, _Hub] = {}
        self._changed: set[_Hub] = set()  # their miss rates have yet to reach all their targets

        # For each target: its hub's number (0: none), and its own `PingRecord`.
        self._hub_number: Ints = np.zeros(0, np.int64)
        self._announced: Floats = np.zeros(0)
        self._missed: Floats = np.zeros(0)
        columns.attach(self)

    def subscribe(self, row: int, record: PingRecord) -> None:
        """Follow the row's `Terms.hub`. A target that joins a hub adds its record to the hub's."""
        name = self._columns.terms[row].hub
        if name is None:
            self._hub_number[row], self._columns.unannounced[row] = 0, 1.0
            return
        hub = self._by_name.setdefault(name, _Hub(len(self._by_name) + 1, PingRecord()))
        if hub.number != self._hub_number.item(row):
            self._set_hub_record(hub, hub.record.plus(record))
        self._hub_number[row] = hub.number
        self._set_record(row, hub, record)

    def record_items(self, row: int, record: PingRecord, seen: Observation) -> None:
        """Count a probe that found items. `record` is the target's own after that probe."""
        if (name := self._columns.terms[row].hub) is not None:
            hub = self._by_name[name]
            hub.misses_in_a_row = 0 if seen.pinged else hub.misses_in_a_row + 1
            self._set_hub_record(hub, hub.record.after(seen))
            self._set_record(row, hub, record)

    def apply_changes(self) -> bool:
        """Update all targets of the hubs whose miss rate has changed. False if there are none."""
        if not self._changed:
            return False
        columns = self._columns
        for hub in self._changed:
            rows = (self._hub_number[: columns.size] == hub.number).nonzero()[0]
            columns.unannounced[rows] = hub.unannounced(self._announced[rows], self._missed[rows])
        self._changed.clear()
        return True

    def _set_record(self, row: int, hub: _Hub, record: PingRecord) -> None:
        self._announced[row], self._missed[row] = record
        self._columns.unannounced[row] = hub.unannounced(*record)

    def _set_hub_record(self, hub: _Hub, record: PingRecord) -> None:
        hub.record = announced, missed = record
        silent = hub.misses_in_a_row >= _SILENT_AFTER
        rate = 1.0 if silent else (missed + 1) / (announced + missed + 1)
        slight = rate < 1 and 1 / _LEAST_CHANGE < rate / hub.miss_rate < _LEAST_CHANGE
        if not slight and rate != hub.miss_rate:
            hub.miss_rate = rate
            self._changed.add(hub)

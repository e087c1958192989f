"""The scheduler's memory: one row a target, one array a field, so that a choice is array work."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.types import Learned, Terms

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Rows = NDArray[np.intp]
Numbers = TypeVar("Numbers", float, Floats)  # one target's value, or a column of them


class Columns:
    """Rows are dense: a removal moves the last row into the hole. Read columns as `[: size]`."""

    def __init__(self) -> None:
        self.size = 0
        self.rows: dict[int, int] = {}
        self.hosts: dict[int, int] = {}  # from `Terms.host` to the small numbers in `host`
        self.terms: list[Terms] = []
        self.learned: list[Learned] = []
        self.key: Ints = np.zeros(0, np.int64)
        self.host: Ints = np.zeros(0, np.int64)
        self.count: Ints = np.zeros(0, np.int64)
        self.weight: Floats = np.zeros(0)
        self.min_interval: Floats = np.zeros(0)
        self.max_interval: Floats = np.zeros(0)
        self.host_gap: Floats = np.zeros(0)
        self.paper_rate: Floats = np.zeros(0)
        self.rate: Floats = np.zeros(0)
        self.demand: Floats = np.zeros(0)
        self.hub: Ints = np.zeros(0, np.int64)  # 0: none
        self.announced: Floats = np.zeros(0)  # its `PingRecord`
        self.missed: Floats = np.zeros(0)
        self.unannounced: Floats = np.zeros(0)  # the part of `rate` that polling has to find
        self.last_success: Floats = np.zeros(0)  # nan: no baseline yet
        self.attempted: Floats = np.zeros(0)  # last chosen; before that, last success or arrival
        self.not_before: Floats = np.zeros(0)
        self.ready_at: Floats = np.zeros(0)  # may be chosen from then on; inf while busy
        self.due_at: Floats = np.zeros(0)  # goes first from then on
        self.queue: NDArray[np.int8] = np.zeros(0, np.int8)  # in which it then stands
        self.requested: Floats = np.zeros(0)  # its place in the order of requests; 0: none
        self.untried: Flags = np.zeros(0, np.bool_)
        self.urgent: Flags = np.zeros(0, np.bool_)
        self.failing: Flags = np.zeros(0, np.bool_)
        self.failures: Ints = np.zeros(0, np.int64)  # in a row, since it was added
        self.busy: Flags = np.zeros(0, np.bool_)
        self.rate_unknown: Flags = np.zeros(0, np.bool_)  # not yet watched, and no dates
        self.guessed: Flags = np.zeros(0, np.bool_)  # its rate rests on no item
        self.turn: Floats = np.zeros(0)  # the policy's own mark of the last or next probe
        # For `paced`, which explains them.
        self.clock: Floats = np.zeros(0)
        self.pace: Floats = np.zeros(0)
        self.this_hour: Floats = np.zeros(0)
        self.next_hour: Floats = np.zeros(0)
        self.lift: Floats = np.zeros(0)  # 1 ÷ √(the rhythm just ahead)
        self.profile: NDArray[np.float32] = np.zeros((0, 0), np.float32)
        # For `priced`.
        self.next_at: Floats = np.zeros(0)  # when a probe is next worth its price
        self.replan_at: Floats = np.zeros(0)  # inf: the plan is good
        self.planned_gap: Floats = np.zeros(0)  # the steady gap when it was planned; 0: no plan
        self.head_start: Floats = np.zeros(0)  # the part by which this gap is cut short
        self.plan: Floats = np.zeros((0, 0))  # instants
        self.step: Ints = np.zeros(0, np.int64)  # the place of `next_at` in the plan

    def append(self, key: int, terms: Terms, learned: Learned) -> int:
        """A new row, all zeros but its key."""
        if key in self.rows:
            raise ValueError(f"target {key} is already scheduled")
        row = self.size
        if row == len(self.key):
            for name, column in self._arrays():
                longer = np.zeros((2 * row + 16, *column.shape[1:]), column.dtype)
                longer[:row] = column
                setattr(self, name, longer)
        self.size += 1
        self.rows[key] = row
        self.key[row] = key
        self.terms.append(terms)
        self.learned.append(learned)
        return row

    def remove(self, key: int) -> None:
        row = self.rows[key]
        last = self.size = self.size - 1
        self.rows[self.key.item(last)] = row
        del self.rows[key]
        self.terms[row], self.learned[row] = self.terms[last], self.learned[last]
        del self.terms[last], self.learned[last]
        for _, column in self._arrays():
            column[row] = column[last]
            column[last] = 0

    def _arrays(self) -> Iterable[tuple[str, NDArray[Any]]]:
        return [(name, held) for name, held in vars(self).items() if isinstance(held, np.ndarray)]

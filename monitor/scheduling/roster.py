"""The scheduler's memory: one row a target, one array a field, so that a choice is array work."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.values import Learned, Terms

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Rows = NDArray[np.intp]


class Roster:
    """Rows are dense: a removal moves the last row into the hole. Read columns as `[: size]`."""

    def __init__(self) -> None:
        self.size = 0
        self.rows: dict[int, int] = {}
        self.terms: list[Terms] = []
        self.learned: list[Learned] = []
        self.key: Ints = np.zeros(0, np.int64)
        self.host: Ints = np.zeros(0, np.int64)
        self.count: Ints = np.zeros(0, np.int64)
        self.weight: Floats = np.zeros(0)
        self.paper_rate: Floats = np.zeros(0)
        self.rate: Floats = np.zeros(0)
        self.demand: Floats = np.zeros(0)
        self.last_success: Floats = np.zeros(0)  # nan: no baseline yet
        self.attempted: Floats = np.zeros(0)  # last chosen; before that, last success or arrival
        self.not_before: Floats = np.zeros(0)
        self.ready_at: Floats = np.zeros(0)  # may be chosen from then on; inf while busy
        self.due_at: Floats = np.zeros(0)  # goes first from then on
        self.untried: Flags = np.zeros(0, np.bool_)
        self.urgent: Flags = np.zeros(0, np.bool_)
        self.failing: Flags = np.zeros(0, np.bool_)
        self.busy: Flags = np.zeros(0, np.bool_)
        # The policy's own: a place in the turn or cycle, and a score of `base + slope × age`.
        self.turn: Floats = np.zeros(0)
        self.base: Floats = np.zeros(0)
        self.slope: Floats = np.zeros(0)

    def append(self, key: int, terms: Terms, learned: Learned) -> int:
        """A new row, all zeros but its key."""
        if key in self.rows:
            raise ValueError(f"target {key} is already scheduled")
        row = self.size
        if row == len(self.key):
            for name, column in self._columns():
                room = np.zeros((max(16, row // 2), *column.shape[1:]), column.dtype)
                setattr(self, name, np.concatenate([column, room]))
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
        for _, column in self._columns():
            column[row] = column[last]
            column[last] = 0

    def _columns(self) -> Iterable[tuple[str, NDArray[Any]]]:
        return [(name, held) for name, held in vars(self).items() if isinstance(held, np.ndarray)]

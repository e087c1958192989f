"""The scheduler's table of targets.

Each target is a row and each field is a numpy array, so that a choice among 100,000 targets takes
a few array operations. Code that handles one row reads it with `.item(row)`, which is the quickest.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.values import Flags, Floats, Ints, Learned, Terms

_NOTHING_LEARNED = Learned()


class Columns:
    """The arrays have spare room at their ends, so read a whole column as `column[:size]`."""

    def __init__(self) -> None:
        self.size = 0
        self.rows: dict[int, int] = {}  # by key
        self.key: Ints = np.zeros(0, np.int64)
        self._owners: list[object] = [self]

        # The target's settings.
        self.terms: list[Terms] = []
        self.weight: Floats = np.zeros(0)  # 0 if it is promised
        self.mean_delay: Floats = np.zeros(0)
        self.promised: Flags = np.zeros(0, np.bool_)  # it has a `mean_delay`: see `promises`
        self.health: Flags = np.zeros(0, np.bool_)
        self.slow: Flags = np.zeros(0, np.bool_)
        self.min_interval: Floats = np.zeros(0)
        self.max_interval: Floats = np.zeros(0)
        self.host_gap: Floats = np.zeros(0)
        self.host: Ints = np.zeros(0, np.int64)  # numbered from 0, so that it can index an array
        self.host_numbers: dict[int, int] = {}  # from `Terms.host` to that number

        # What its probes have shown: see `rates.estimates`.
        self.learned: list[Learned] = []
        self.count: Ints = np.zeros(0, np.int64)
        self.last_success: Floats = np.zeros(0)  # nan: no baseline yet
        self.paper_rate: Floats = np.zeros(0)
        self.rate: Floats = np.zeros(0)
        self.rate_guessed: Flags = np.zeros(0, np.bool_)  # no item, date or stated rate supports it
        self.rate_unknown: Flags = np.zeros(0, np.bool_)  # no date, and at most one probe so far
        self.unannounced: Floats = np.zeros(0)  # the part of its items that no ping announces
        self.demand: Floats = np.zeros(0)
        self.gap: Floats = np.zeros(0)  # the even gap that keeps its `mean_delay`, or inf
        self.stretch = 1.0  # the factor on all those gaps at which they fit into `spend`
        self.any_watched = False  # some target has had a successful probe after its baseline

        # The state of its probes.
        self.unprobed: Flags = np.zeros(0, np.bool_)  # it has no baseline, and was never chosen
        self.busy: Flags = np.zeros(0, np.bool_)
        self.urgent: Flags = np.zeros(0, np.bool_)
        self.failures: Ints = np.zeros(0, np.int64)  # in a row since it was added; 0: not failing
        self.not_before: Floats = np.zeros(0)
        self.request_number: Floats = np.zeros(0)  # requests are numbered from 1; 0: none waits
        # When it was last chosen. Until then: its last success, or else when it was added.
        self.last_attempt: Floats = np.zeros(0)
        # The policy's own record of the last or next probe. `Scheduler.cancel` restores it.
        self.turn: Floats = np.zeros(0)

    def count_promised(self) -> int:
        return int(np.count_nonzero(self.promised[: self.size]))

    def attach(self, owner: object) -> None:
        """Treat every array attribute of `owner` as one more column. Call it before `append`."""
        self._owners.append(owner)

    def append(self, key: int, terms: Terms) -> int:
        """Add a row, with zeros in every array but `key`, and return its number."""
        if key in self.rows:
            raise ValueError(f"target {key} is already scheduled")
        row = self.size
        if row == len(self.key):
            for owner, name, column in self._arrays():
                longer = np.zeros((2 * row + 16, *column.shape[1:]), column.dtype)
                longer[:row] = column
                setattr(owner, name, longer)
        self.size += 1
        self.rows[key] = row
        self.key[row] = key
        self.terms.append(terms)
        self.learned.append(_NOTHING_LEARNED)
        return row

    def remove(self, key: int) -> None:
        """Remove a row, and move the last row into its place."""
        row = self.rows[key]
        last = self.size = self.size - 1
        self.rows[self.key.item(last)] = row
        del self.rows[key]
        self.terms[row], self.learned[row] = self.terms[last], self.learned[last]
        del self.terms[last], self.learned[last]
        for _, _, column in self._arrays():
            column[row] = column[last]
            column[last] = 0

    def _arrays(self) -> Iterator[tuple[object, str, NDArray[Any]]]:
        for owner in self._owners:
            for name, value in vars(owner).items():
                if isinstance(value, np.ndarray):
                    yield owner, name, value

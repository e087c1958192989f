"""The targets that go first, whatever the policy thinks of them.

There are three queues. Each takes at most half of the slots that those before it have left, so
none of them can starve another, or the policy.
"""

import math
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from monitor.scheduling.columns import Columns, Floats
from monitor.scheduling.spacing import SLACK

Pick = Callable[[Floats, int], list[int]]  # the best rows by these scores, up to this many

# A `max_interval` up to this long is a cadence, which must not wait for a long run of baselines.
LONGEST_CADENCE = 3600.0
# Far enough back that urgent targets come before overdue ones, and keep their own order.
_URGENCY = 2.0**36
# Under a price, a failed probe is still worth making. A target that goes on failing waits its turn.
_PROMPT_RETRIES = 3


class Queue(IntEnum):
    CADENCE = 0  # urgent, overdue or untried, with a short `max_interval`
    REQUESTED = 1  # by a user or a hub
    OTHER = 2  # urgent, overdue or untried, with a long one


class Queues:
    """Keeps the columns `ready_at`, `due_at` and `queue`."""

    def __init__(
        self, columns: Columns, tick: float, untried_first: bool, retries_first: bool
    ) -> None:
        self._columns = columns
        self._slack = SLACK * tick
        self.untried_first = untried_first
        self._retries_first = retries_first
        self._owed = [0.5] * len(Queue)  # the fraction of a slot carried to the next tick
        self._earliest = [math.inf] * len(Queue)  # nothing in the queue is due before this
        self._full_of_untried = [False] * len(Queue)

    @property
    def baselines_pending(self) -> bool:
        """Whether untried targets are filling their half of the slots."""
        return any(self._full_of_untried)

    def any_due(self, now: float) -> bool:
        return now >= min(self._earliest)

    def place(self, row: int) -> None:
        """Work out when a target that is not busy may be probed, and when it goes first."""
        columns = self._columns
        terms, attempted = columns.terms[row], columns.attempted.item(row)
        queue = Queue.CADENCE if terms.max_interval <= LONGEST_CADENCE else Queue.OTHER
        not_before = columns.not_before.item(row)
        if requested := columns.requested.item(row):
            queue, ready, due, not_before = Queue.REQUESTED, -math.inf, requested - _URGENCY, 0.0
        elif columns.urgent.item(row):
            ready, due = -math.inf, attempted - _URGENCY
        elif columns.untried.item(row):
            ready, due = -math.inf, attempted + (0 if self.untried_first else terms.max_interval)
        else:
            ready, due = attempted + terms.min_interval, attempted + terms.max_interval
            if self._retries_first and 0 < columns.failures.item(row) <= _PROMPT_RETRIES:
                due = min(due, max(ready, not_before))
        ready -= self._slack
        columns.ready_at[row] = ready if ready > not_before else not_before
        columns.due_at[row] = due = due - self._slack
        columns.queue[row] = queue
        if due < self._earliest[queue]:
            self._earliest[queue] = due

    def rest(self) -> None:
        """A tick in which nothing was due."""
        self._owed = [0.5, 0.5, 0.5]

    def take_half(self, queue: Queue, now: float, slots: int, pick: Pick) -> list[int]:
        owed = self._owed[queue] + slots / 2
        rows: list[int] = []
        if owed >= 1:
            rows = self.take(queue, now, int(owed), pick)
            full = len(rows) == int(owed) and self._columns.untried.item(rows[-1])
            self._full_of_untried[queue] = full
        self._owed[queue] = min(0.5, owed - len(rows))
        return rows

    def take(self, queue: Queue, now: float, most: int, pick: Pick) -> list[int]:
        """The rows that have been due for longest."""
        if most < 1 or now < self._earliest[queue]:
            return []
        columns, size = self._columns, self._columns.size
        due_at = np.where(columns.queue[:size] == queue, columns.due_at[:size], np.inf)
        self._earliest[queue] = due_at.min()
        lateness = now - due_at
        if queue is Queue.CADENCE:  # when not all can be kept, the shortest are
            lateness /= columns.max_interval[:size].clip(self._slack, LONGEST_CADENCE) ** 2
        np.putmask(lateness, (due_at > now) | (columns.ready_at[:size] > now), -np.inf)
        return pick(lateness, most)

    def shift(self, delta: float) -> None:
        self._earliest = [earliest + delta for earliest in self._earliest]

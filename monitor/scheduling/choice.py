"""Fill one tick's slots: first from the queues, then by the policy, as far as the price allows."""

import math
from collections.abc import Callable, Collection

import numpy as np

from monitor.scheduling.columns import Columns, Floats
from monitor.scheduling.picking import pick
from monitor.scheduling.policy import Policy
from monitor.scheduling.price.controller import Price
from monitor.scheduling.selection import Pick, Queue, Queues

_LARGEST = float(np.finfo(np.float64).max)


class Choice:
    def __init__(self, columns: Columns, policy: Policy, queues: Queues, price: Price) -> None:
        self._columns, self._policy, self._queues, self._price = columns, policy, queues, price
        self.running = False  # some target is past its baseline

    def rows(
        self, now: float, slots: int, closed: Collection[int], admit: Callable[[int], bool] | None
    ) -> list[int]:
        columns, queues, price = self._columns, self._queues, self._price
        full = {columns.hosts[host] for host in closed if host in columns.hosts}

        def best(scores: Floats, most: int) -> list[int]:
            rows = pick(columns, scores, most, full, admit)
            for row in rows:
                columns.ready_at[row] = math.inf
            return rows

        if not queues.any_due(now):
            queues.rest()
            if price.is_set:
                return self._worth_the_price(now, price.affordable(slots), best)
            return self._best_ready(self._policy.scores(now, slots), now, slots, best)

        rows = queues.take_half(Queue.CADENCE, now, slots, best)
        rows += queues.take_half(Queue.REQUESTED, now, slots - len(rows), best)
        most = len(rows) + price.affordable(slots - len(rows))
        rows += queues.take_half(Queue.OTHER, now, most - len(rows), best)
        if not price.is_set:
            scores = self._policy.scores(now, slots)
            self._rank_untried(scores)
            return rows + self._best_ready(scores, now, slots - len(rows), best)
        rows += self._worth_the_price(now, most - len(rows), best)
        for queue in Queue:  # they also get the slots that the policy has no use for
            room = (most if queue is Queue.OTHER else slots) - len(rows)
            rows += queues.take(queue, now, room, best)
        return rows

    def _worth_the_price(self, now: float, slots: int, best: Pick) -> list[int]:
        slots = self._price.for_policy(slots)
        if not self._policy.wants_any(now) or not slots:
            return []
        return self._best_ready(self._policy.scores(now, slots), now, slots, best)

    def _best_ready(self, scores: Floats, now: float, most: int, best: Pick) -> list[int]:
        np.putmask(scores, self._columns.ready_at[: len(scores)] > now, -np.inf)
        return best(scores, most)

    def _rank_untried(self, scores: Floats) -> None:
        """Beyond their half, untried targets get what running ones leave: at first, everything."""
        if self._queues.untried_first:
            columns, size = self._columns, len(scores)
            if self._queues.baselines_pending:  # second probes can wait for the first ones
                np.putmask(scores, columns.rate_unknown[:size], -_LARGEST)
            np.putmask(scores, columns.untried[:size], -_LARGEST / 2 if self.running else _LARGEST)

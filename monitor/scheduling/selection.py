"""Fill the slots of one tick.

Targets that are *due* go first, whatever the policy's scores: those past their `max_interval`,
requested or urgent ones, and usually those never probed. They wait in queues. Each queue gets at
most half of the slots that the ones before it leave, so none can starve another, or the policy.
Next come the targets whose `mean_delay` needs a probe. The remaining slots go to the policy's best
scores, as far as the price allows.

A *slow* target holds its slot for several ticks, and then fails. Such targets take turns in a queue
of their own, and together hold only a part of the slots.
"""

import math
from collections.abc import Callable, Collection
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.columns import Columns
from monitor.scheduling.policy import Policy
from monitor.scheduling.price.controller import PriceController
from monitor.scheduling.price.steady_state import POLICY_PART, TICK_TOLERANCE
from monitor.scheduling.promises import Promises
from monitor.scheduling.values import Flags, Floats, Rows
from monitor.times import HOUR

# Targets with a `max_interval` up to this long, such as health checks, have a queue of their own,
# so that a long run of baselines does not hold them up.
_SHORT_INTERVAL = HOUR
# Subtracted from an urgent target's due time, which puts it ahead of all that are merely overdue.
_URGENCY = 2.0**36
# With a price or a promise, a failed probe is retried this many times as soon as its back-off ends,
# because it is still needed. A target that goes on failing waits for its usual turn.
_PROMPT_RETRIES = 3
_SLOW_PART = 0.25  # of the budget
_HIGHEST_SCORE = float(np.finfo(np.float64).max)
_SAMPLE_STRIDE = 31


class _Queue(IntEnum):
    SHORT_INTERVAL = 0
    REQUESTED = 1  # by a refresh or a ping
    OTHER = 2
    SLOW = 3


class Selector:
    def __init__(
        self, columns: Columns, policy: Policy, price: PriceController, promises: Promises
    ) -> None:
        self._columns, self._policy, self._price, self._promises = columns, policy, price, promises
        self._owed_to_policy = 0.0  # slots, since promised targets took its part of them
        self._tolerance = TICK_TOLERANCE * policy.tick
        self._unprobed_first = (policy.unprobed_first or price.is_set) and not policy.textbook

        # For each target. Both instants are inf while it is busy.
        self._ready_at: Floats = np.zeros(0)  # it may be chosen from then on
        self._due_at: Floats = np.zeros(0)  # it goes first from then on
        self._scored: Flags = np.zeros(0, np.bool_)  # the policy may choose it
        self._queue: NDArray[np.int8] = np.zeros(0, np.int8)
        columns.attach(self)

        # For each queue.
        self._earliest = [math.inf] * len(_Queue)  # nothing in it is due before this
        self._carried = [0.5] * len(_Queue)  # the fraction of a slot that it takes to the next tick
        self._full_of_unprobed = [False] * len(_Queue)  # baselines last used up its half

        # For the tick that is being filled.
        self._full_hosts: set[int] = set()
        self._admit: Callable[[int], bool] | None = None

    def enqueue(self, row: int) -> None:
        """Work out when a target that is not busy may next be probed, and when it is due."""
        columns = self._columns
        terms, last = columns.terms[row], columns.last_attempt.item(row)
        queue = _Queue.SHORT_INTERVAL if terms.max_interval <= _SHORT_INTERVAL else _Queue.OTHER
        not_before, promised = columns.not_before.item(row), terms.mean_delay < math.inf
        self._scored[row] = not (promised or terms.slow)
        if promised:
            self._promises.enqueue(row)
        if terms.slow:
            queue = _Queue.SLOW
        if request := columns.request_number.item(row):
            queue, ready, due, not_before = _Queue.REQUESTED, -math.inf, request - _URGENCY, 0.0
        elif columns.urgent.item(row):
            ready, due = -math.inf, last - _URGENCY
        elif columns.unprobed.item(row):
            ready, due = -math.inf, last + (0 if self._unprobed_first else terms.max_interval)
            if not self._scored.item(row):  # it must not wait behind the others' baselines
                due = last - _URGENCY / 2
        else:
            ready, due = last + terms.min_interval, last + terms.max_interval
            if terms.slow:  # it keeps the rate that it would otherwise have
                rate = self._price.probe_rate(row, columns.demand.item(row))
                due = last + 1 / rate if self._price.has_updated else ready
            if (self._price.is_set or promised) and 0 < columns.failures[row] <= _PROMPT_RETRIES:
                due = min(due, max(ready, not_before))
        ready -= self._tolerance
        due -= self._tolerance
        self._ready_at[row] = ready if ready > not_before else not_before
        self._due_at[row] = due
        self._queue[row] = queue
        if due < self._earliest[queue]:
            self._earliest[queue] = due

    def select(
        self, now: float, slots: int, closed: Collection[int], admit: Callable[[int], bool] | None
    ) -> list[int]:
        """The rows to probe: see `Scheduler.choose`. None is selected again before `enqueue`."""
        numbers = self._columns.host_numbers
        self._full_hosts = {numbers[host] for host in closed if host in numbers}
        self._admit = admit
        rows = self._fill(now, slots)
        for row in rows:
            self._due_at[row] = math.inf
        return rows

    def promised_rows(self, now: float) -> Rows:
        """Those that are due for their `mean_delay`, and may be probed."""
        columns = self._columns
        rows = self._promises.due(now).nonzero()[0]
        return rows[(self._ready_at[rows] <= now) & ~(columns.slow[rows] | columns.unprobed[rows])]

    def shift(self, delta: float) -> None:
        self._ready_at[: self._columns.size] += delta
        self._due_at[: self._columns.size] += delta
        self._earliest = [earliest + delta for earliest in self._earliest]

    def _fill(self, now: float, slots: int) -> list[int]:
        price, rows = self._price, []
        promised = self.promised_rows(now) if self._columns.count_promised() else None
        if any_due := now >= min(self._earliest):
            # The first two queues, and promises, are served even when `spend` is used up.
            rows += self._take_half(_Queue.SHORT_INTERVAL, now, slots)
            rows += self._take_half(_Queue.REQUESTED, now, slots - len(rows))
            # Whichever goes first may fill a host, so promises and the next queue take turns.
            if promised is not None and self._policy.rng.random() < 0.5:
                rows += self._take_promised(promised, now, (slots - len(rows) + 1) // 2)
        elif slots:
            self._carried = [0.5] * len(_Queue)
        affordable = len(rows) + price.affordable(slots - len(rows))
        if any_due:
            rows += self._take_half(_Queue.OTHER, now, affordable - len(rows))
            rows += self._take_half(_Queue.SLOW, now, slots - len(rows))

        if promised is not None:
            free = slots - len(rows)
            rows += self._take_promised_and_scored(promised, now, free, affordable - len(rows))
        elif slots:
            rows += self._take_scored(now, affordable - len(rows), slots, any_due)
        # Without a price the policy leaves no slot empty, unless there are targets that it skips.
        if any_due and (price.is_set or promised is not None or self._earliest[_Queue.SLOW] <= now):
            for queue in _Queue:
                limit = affordable if queue is _Queue.OTHER else slots
                rows += self._take_due(queue, now, limit - len(rows))
        return rows

    def _take_promised_and_scored(
        self, due: Rows, now: float, slots: int, affordable: int
    ) -> list[int]:
        """Promises go first, but the policy keeps a small part of the slots if it wants them."""
        self._owed_to_policy = min(1.0, self._owed_to_policy) + POLICY_PART * slots
        most = slots - int(self._owed_to_policy)
        rows = self._take_promised(due, now, most)
        had_slots = len(rows) < most
        if affordable > len(rows) and self._columns.count_promised() < self._columns.size:
            scored = self._take_scored(now, affordable - len(rows), slots, any_due=True)
            self._owed_to_policy = max(0.0, self._owed_to_policy - len(scored))
            rows += scored
        if not had_slots:
            rows += self._take_promised(due, now, slots - len(rows))
        self._promises.passed_over(due[self._ready_at[due] <= now], had_slots or len(rows) < slots)
        return rows

    def _take_promised(self, due: Rows, now: float, most: int) -> list[int]:
        due = due[self._ready_at[due] <= now]
        if most < 1 or not len(due):
            return []
        return self._take_best(self._promises.scores(due, now), most)

    def _take_scored(self, now: float, most: int, slots: int, any_due: bool) -> list[int]:
        """Up to `most` of the policy's choices, in a tick that has `slots` in all."""
        if self._price.is_set:
            slots = most = self._price.slots_for_policy(now, max(0, most))
            if not most:
                return []
        scores = self._policy.scores(now, slots)
        if any_due and self._unprobed_first and not self._price.is_set:
            self._rank_unprobed(scores)
        size = len(scores)
        np.putmask(scores, (self._ready_at[:size] > now) | ~self._scored[:size], -np.inf)
        return self._take_best(scores, most)

    def _take_half(self, queue: _Queue, now: float, slots: int) -> list[int]:
        """Give a queue up to half of `slots`. Half of one slot means one in every second tick."""
        allowance = self._carried[queue] + slots / 2
        rows: list[int] = []
        if allowance >= 1:
            rows = self._take_due(queue, now, int(allowance))
            used_up = len(rows) == int(allowance)
            self._full_of_unprobed[queue] = used_up and self._columns.unprobed.item(rows[-1])
        self._carried[queue] = min(0.5, allowance - len(rows))
        return rows

    def _take_due(self, queue: _Queue, now: float, most: int) -> list[int]:
        """The rows of a queue that have been due for longest."""
        if most < 1 or now < self._earliest[queue]:
            return []
        columns, size = self._columns, self._columns.size
        due_at = np.where(self._queue[:size] == queue, self._due_at[:size], np.inf)
        self._earliest[queue] = due_at.min()
        lateness = now - due_at
        if queue is _Queue.SHORT_INTERVAL:  # if not every interval can be kept, keep the shortest
            lateness /= columns.max_interval[:size].clip(self._tolerance, _SHORT_INTERVAL) ** 2
        np.putmask(lateness, (due_at > now) | (self._ready_at[:size] > now), -np.inf)
        return (self._take_slow if queue is _Queue.SLOW else self._take_best)(lateness, most)

    def _take_slow(self, lateness: Floats, most: int) -> list[int]:
        """Slow targets may hold a part of the budget, or all that the others could not use."""
        columns, size, budget = self._columns, self._columns.size, self._price.budget
        slow = columns.slow[:size]
        allowed = max(1, int(_SLOW_PART * budget), budget - int(np.count_nonzero(~slow)))
        # One that was taken in this tick is not busy yet, but neither is it ready.
        held = int(np.count_nonzero(slow & (self._ready_at[:size] == math.inf)))
        full_hosts = self._full_hosts.copy()
        rows = self._take_best(lateness, min(most, allowed - held))
        self._full_hosts = full_hosts  # a host that refused a slow target may have room for others
        return rows

    def _rank_unprobed(self, scores: Floats) -> None:
        """Rank unprobed targets last, since their queue has had its half of the slots.

        While no target is past its baseline there is nothing to starve, so rank them first.
        """
        columns, size = self._columns, len(scores)
        if any(self._full_of_unprobed):  # second probes wait until the baselines are done
            np.putmask(scores, columns.rate_unknown[:size], -_HIGHEST_SCORE)
        rank = -_HIGHEST_SCORE / 2 if columns.any_watched else _HIGHEST_SCORE
        np.putmask(scores, columns.unprobed[:size], rank)

    def _take_best(self, scores: Floats, most: int) -> list[int]:
        """Take the best-scored rows whose hosts have room, best first. Overwrites `scores`."""
        columns, full_hosts, admit = self._columns, self._full_hosts, self._admit
        taken: list[int] = []
        wanted = most
        while len(taken) < most:
            if full_hosts:
                is_full = np.zeros(len(columns.host_numbers), np.bool_)
                is_full[list(full_hosts)] = True
                np.putmask(scores, is_full.take(columns.host[: len(scores)]), -np.inf)
            candidates = _highest(scores, wanted)
            for row in candidates:
                host = columns.host.item(row)
                if host in full_hosts:
                    continue
                if admit is not None and not admit(columns.key.item(row)):
                    full_hosts.add(host)
                    continue
                taken.append(row)
                self._ready_at[row] = math.inf
                if len(taken) == most:
                    return taken
            if len(candidates) < wanted:
                break
            scores[candidates] = -np.inf
            # Each pass reads every score, so ask for many more candidates each time.
            wanted = 4 * wanted + 64
        return taken


def _highest(scores: Floats, count: int) -> list[int]:
    """The rows of the `count` highest scores above -inf, highest first."""
    if count == 1:
        row = int(scores.argmax())
        return [row] if scores.item(row) > -np.inf else []
    # The `count`-th highest score of a sample is a threshold that all the best scores reach, and
    # few others do. The sample leaves out -inf, because partitioning is slow among equal values.
    threshold = -np.inf
    sample = scores[::_SAMPLE_STRIDE]
    if len(sample) > 4 * count and len(sample := sample[sample > -np.inf]) >= count:
        threshold = np.partition(sample, -count).item(-count)
    rows: Rows = (scores >= threshold if threshold > -np.inf else scores > -np.inf).nonzero()[0]
    negated = -scores[rows]
    if len(rows) > count:
        kept = np.sort(negated.argpartition(count - 1)[:count])
        rows, negated = rows[kept], negated[kept]
    ordered: list[int] = rows[negated.argsort(kind="stable")].tolist()
    return ordered

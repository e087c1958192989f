"""`paced` under a price: a target is probed when its own plan says so, and otherwise left alone.

A plan is the next few probes that `lookahead` finds on the target's `forecast`. Plans are cheap
only in bulk, so one that is out of date waits for others until its `replan_at`. A target with no
plan is probed at its steady gap, √(2θ/π). While the budget binds, more are due than a
tick allows, and `paced`'s own scores rank them.
"""

import math
from functools import lru_cache

import numpy as np

from monitor.scheduling.columns import Columns, Floats, Rows
from monitor.scheduling.paced import Paced
from monitor.scheduling.planned import history
from monitor.scheduling.planned.forecast import Forecast, pool_of
from monitor.scheduling.planned.lookahead import STEPS, plan_probes
from monitor.scheduling.rates import model
from monitor.scheduling.types import Learned, Observation, Terms

_DRIFT = 1.2  # a plan is out of date when the steady gap has changed by this factor
_SHORTEST_PLANNED = 60.0  # seconds of steady gap; the forecast knows nothing finer than a minute
_AFTER_ITEMS = 300.0  # seconds for which a plan may ignore new items
_PLANNED_AT_ONCE = 64  # so that the arrays stay in the cache
# A plan takes about 0.1 ms. A tick makes a batch of them, or more if it is long.
_BATCH, _BATCH_SECONDS, _PLANS_A_SECOND = 32, 0.5, 3
_CONVINCING_ITEMS = 20
_POOLED_TARGETS = 1000
_FIT_SECONDS = 3600.0
_POOL_SECONDS = 12 * 3600.0
_GOLDEN = (5**0.5 - 1) / 2


class PricedPaced(Paced):
    follows_price = True

    def __init__(
        self, columns: Columns, budget: int, tick: float, rng: np.random.Generator, textbook: bool
    ) -> None:
        super().__init__(columns, budget, tick, rng, textbook)
        columns.plan = np.zeros((0, STEPS + 2))  # always ends in inf
        self._scale = 0.0
        self._budget_binds = False  # only then are `paced`'s scores kept up to date
        self._fitted_at = self._planned_at = -math.inf
        self._replan_at = math.inf  # the earliest in that column
        self._pool = history.Pool()
        self._pooled_at, self._pooled_size = -math.inf, 0

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        """Two changes in a target's first minute must not pass for thousands a day.

        Their short delay would meet the goal, and leave the other targets next to no probes.
        """
        rate = super().rate(terms, learned, paper_rate)
        if not self.doubt or learned.count > _CONVINCING_ITEMS:
            return rate
        age = max(self.tick, learned.watched - model.level_of(learned).start)
        return rate * age / (age + self.doubt * (1 - learned.count / _CONVINCING_ITEMS) ** 2)

    def model_after(self, row: int, seen: Observation) -> bytes | None:
        old = self.columns.learned[row]
        stored = super().model_after(row, seen)
        if stored is None or stored is old.model:
            return stored
        batches = model.batches_of(old, seen)
        past = history.checked(model.history_of(stored))
        # A model of version 1 keeps its level and cycles, and its history begins now. So does a
        # history written by a clock that was ahead, which would never forget.
        if past is history.EMPTY or history.latest_item(past) > seen.at + 86400:
            since = (old.last_success or seen.at) - (0.0 if old.count or old.model else old.watched)
            past = history.begun(min(batches[0][0], since), old.count if old.model else 0)
        if old.last_success is not None:
            level, profile = self.columns.rate.item(row), self.columns.profile[row]
            past = history.credited(past, batches, level, profile, self._pool)
        return model.extended(stored, model.pings_of(stored), history.with_items(past, batches))

    def added(self, row: int, now: float) -> None:
        super().added(row, now)
        columns = self.columns
        columns.replan_at[row] = math.inf
        if columns.attempted.item(row) == now:
            self._give_head_start(row)

    def repriced(self, scale: float, budget_binds: bool, now: float) -> None:
        if budget_binds and not self._budget_binds:
            self._restart_clocks(now)
        self._scale, self._budget_binds = scale, budget_binds
        columns, size = self.columns, self.columns.size
        gaps, planned = scale / columns.demand[:size], columns.planned_gap[:size]
        rows = ((gaps > planned * _DRIFT) | (planned > gaps * _DRIFT)).nonzero()[0]
        gaps = gaps[rows]
        planned[rows] = 0.0
        columns.next_at[rows] = columns.attempted[rows] + gaps * (1 - columns.head_start[rows])
        columns.replan_at[rows] = np.where(self._worth_planning(rows, gaps), now, np.inf)
        self._replan_at = columns.replan_at[:size].min()

    def demand_changed(self, row: int) -> None:
        columns = self.columns
        if not columns.learned[row].watched:
            self._give_head_start(row)
        gap, planned = self._scale / columns.demand.item(row), columns.planned_gap.item(row)
        if gap > planned * _DRIFT or planned > gap * _DRIFT:
            self._drop_plan(row, gap)

    def model_changed(self, row: int) -> None:
        super().model_changed(row)
        columns = self.columns
        past = _history(columns.learned[row])
        if history.sensitive(past):
            self._replan(
                row, min(columns.next_at.item(row), columns.attempted.item(row) + _AFTER_ITEMS)
            )

    def chosen(self, row: int, now: float) -> None:
        if self._budget_binds:
            super().chosen(row, now)
        columns = self.columns
        columns.head_start[row] = 0.0
        if columns.planned_gap.item(row):
            step = columns.step.item(row)
            planned, following = columns.plan.item(row, step), columns.plan.item(row, step + 1)
            if abs(now - planned) <= (following - planned) / 4 < math.inf and following > now:
                columns.step[row], columns.next_at[row] = step + 1, following
                if columns.plan.item(row, step + 2) == math.inf:
                    self._replan(row, following)
                return
        self._drop_plan(row, self._scale / columns.demand.item(row))

    def cancelled(self, row: int) -> None:
        self._drop_plan(row, self._scale / self.columns.demand.item(row))

    def shifted(self, delta: float) -> None:
        super().shifted(delta)
        columns = self.columns
        for column in (columns.next_at, columns.replan_at, columns.plan):
            column[: columns.size] += delta
        self._replan_at += delta

    def scores(self, now: float, slots: int) -> Floats:
        columns, size = self.columns, self.columns.size
        if self._budget_binds:
            scores = super().scores(now, slots)
        else:
            self._now = now
            scores = (now - columns.attempted[:size]) * columns.demand[:size]
        np.putmask(scores, columns.next_at[:size] > now + self.tick / 2, -np.inf)
        return scores

    def wants_any(self, now: float) -> bool:
        columns, size = self.columns, self.columns.size
        if self._added or abs(now - self._fitted_at) > _FIT_SECONDS:
            self._fit()
            self._added, self._fitted_at = False, now
            if abs(now - self._pooled_at) > _POOL_SECONDS or size > 1.25 * self._pooled_size:
                sample = columns.learned[:: 1 + size // _POOLED_TARGETS]
                self._pool = pool_of([_history(each) for each in sample], now)
                self._pooled_at, self._pooled_size = now, size
        if now + self.tick / 2 >= self._replan_at and abs(now - self._planned_at) >= _BATCH_SECONDS:
            self._renew_plans(now, max(_BATCH, int(_PLANS_A_SECOND * self.tick)))
        next_at = columns.next_at[:size]
        return self._budget_binds or next_at.item(next_at.argmin()) <= now + self.tick / 2

    def _give_head_start(self, row: int) -> None:
        """Targets that begin together would stay in step, so each one's first gap is cut short."""
        self.columns.head_start[row] = self.columns.key.item(row) * _GOLDEN % 1

    def _restart_clocks(self, now: float) -> None:
        """No rhythm is applied to the time since each target's last probe."""
        columns, size = self.columns, self.columns.size
        self._now, self._minute = now, int(now // 60)
        super().shifted(0.0)
        columns.clock[:size] = 0.0
        columns.turn[:size] = columns.attempted[:size] - self._minute * 60 - self.tick / 2

    def _worth_planning(self, rows: Rows, gaps: Floats) -> np.ndarray:
        """Not if the target's own limits decide anyway, or it has no baseline to plan from."""
        columns = self.columns
        shortest = np.maximum(columns.min_interval[rows], 2 * self.tick)
        longest = columns.max_interval[rows]
        free = (2 * gaps > shortest) & (gaps < 3 * longest) & (shortest < longest)
        return np.asarray(free & (gaps > _SHORTEST_PLANNED) & ~columns.untried[rows])

    def _drop_plan(self, row: int, gap: float) -> None:
        columns = self.columns
        attempted, wait = columns.attempted.item(row), gap * (1 - columns.head_start.item(row))
        columns.planned_gap[row], columns.next_at[row] = 0.0, attempted + wait
        terms = columns.terms[row]
        if terms.min_interval < 2 * gap < 6 * terms.max_interval and gap > _SHORTEST_PLANNED:
            self._replan(row, attempted + wait / 4)

    def _replan(self, row: int, latest: float) -> None:
        if latest < self.columns.replan_at.item(row):
            self.columns.replan_at[row] = latest
            self._replan_at = min(self._replan_at, latest)

    def _renew_plans(self, now: float, most: int) -> None:
        columns = self.columns
        replan_at = columns.replan_at[: columns.size]
        rows = (replan_at < np.inf).nonzero()[0]
        if len(rows) > most:  # the busiest gain most from a plan; a sample of them is enough
            rows = rows[:: 1 + len(rows) // (100 * most)]
            rows = rows[columns.demand[rows].argpartition(-most)[-most:]]
        replan_at[rows] = np.inf
        self._replan_at, self._planned_at = replan_at.min(), now
        rows = rows[self._worth_planning(rows, self._scale / columns.demand[rows])]
        for start in range(0, len(rows), _PLANNED_AT_ONCE):
            self._plan(rows[start : start + _PLANNED_AT_ONCE], now)

    def _plan(self, rows: Rows, now: float) -> None:
        columns = self.columns
        gaps = self._scale / columns.demand[rows]
        # The rate that the demand stands for: a guess is capped there, and pings are taken off.
        polled = columns.demand[rows] ** 2 / columns.weight[rows]
        levels = polled / columns.unannounced[rows]
        histories = [_history(columns.learned[row]) for row in rows.tolist()]
        forecast = Forecast(histories, levels, columns.profile[rows], self._pool, now)
        longest = columns.max_interval[rows]
        last = columns.attempted[rows] - columns.head_start[rows] * np.minimum(gaps, longest)
        prices = levels * gaps**2 / 2
        plan = plan_probes(forecast.items_until, prices, gaps, last, longest, now, self.tick)
        columns.plan[rows, :STEPS], columns.plan[rows, STEPS:] = plan, np.inf
        columns.next_at[rows], columns.step[rows], columns.planned_gap[rows] = plan[:, 0], 0, gaps


def _history(learned: Learned) -> bytes:
    past = history.checked(model.history_of(learned.model))
    return _blank_history(learned.count) if past is history.EMPTY and learned.model else past


@lru_cache(maxsize=256)
def _blank_history(earlier_items: int) -> bytes:
    return history.begun(0.0, earlier_items)

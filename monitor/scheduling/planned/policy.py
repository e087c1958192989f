"""The policy that probes each target when its own plan says so.

The price reaches a target only through its *steady interval*: the interval that would be best if
its rate were steady, `scale ÷ demand`. A target with no plan is probed at that interval. A plan
moves the next few probes to the times when the forecast expects items.

A promised target has a steady interval of its own: its even gap, times a factor that is learned
from the delays of its items. The better its plans hit them, the longer that interval can be.

Plans are cheap only in bulk. So a target that needs a new plan gets a deadline, and when the
earliest deadline comes, a whole batch of the waiting targets is planned.

While the budget binds, more targets are due than a tick allows, and `Paced`'s scores rank them.
Without a price that is always so, and only promised targets have plans.
"""

import math

import numpy as np

from monitor.scheduling.paced import Paced
from monitor.scheduling.planned import history
from monitor.scheduling.planned.forecast import Forecast, pool_of
from monitor.scheduling.planned.lookahead import STEPS, plan_probes
from monitor.scheduling.price.steady_state import longest_gap
from monitor.scheduling.rates import model
from monitor.scheduling.rates.model import DelayRecord
from monitor.scheduling.values import Flags, Floats, Ints, Learned, Observation, Rows, Terms
from monitor.times import DAY, HOUR, MINUTE

_DRIFT = 1.2  # a plan is out of date when the steady interval has changed by this factor
_SHORTEST_PLANNED = MINUTE  # of steady intervals, since the forecast has no finer detail
_REPLAN_AFTER_ITEMS = 5 * MINUTE  # how long a plan may go on ignoring new items
_CONVINCING_ITEMS = 20  # the rate of a target with more items than this is not shrunk

# The factor on a promised target's even gap starts at that of the other targets, which counts as so
# many items. The start is capped, because a quiet target may not share their rhythm.
_POOLED_ITEMS, _MOST_POOLED_FACTOR = 4.0, 1.2
_LEAST_FACTOR, _MOST_FACTOR = 0.9, 4.0
_DELAYS_KEPT = 400.0  # items; older ones fade

# A plan takes about 0.1 ms. These bound the time that planning takes from a tick.
_LEAST_BATCH = 32
_PLANS_A_SECOND = 3  # a long tick may plan more than the least batch
_BETWEEN_BATCHES = 0.5  # seconds
_PLANNED_AT_ONCE = 64  # so that the arrays stay in the CPU's cache

_REFIT_EVERY = HOUR
_REPOOL_EVERY = 12 * HOUR
_POOLED_TARGETS = 1000  # the pool is computed from a sample of at most this many


class PlannedPolicy(Paced):
    def __post_init__(self) -> None:
        super().__post_init__()
        self.follows_price = bool(self.spend or self.delay_goal)
        # See `rate`. With a goal of under a minute, changes within seconds are to be expected.
        goal = self.delay_goal or 0.0
        self._prior_seconds = min(DAY, 100 * goal) if goal >= MINUTE else 0.0
        self._scale = 0.0
        self._budget_binds = not self.follows_price  # only then do `Paced`'s clocks run
        self._pool = history.Pool()
        self._pooled_factor = 1.0
        self._pooled_size = 0  # the number of targets when the pool was computed
        self._fitted_at = self._pooled_at = self._planned_at = -math.inf
        self._earliest_deadline = math.inf

        # For each target. `Paced` has already attached this object to the columns.
        self._next_at: Floats = np.zeros(0)  # when to probe it next
        self._plan: Floats = np.zeros((0, STEPS + 2))  # instants, with at least two inf at the end
        self._step: Ints = np.zeros(0, np.int64)  # the index of `_next_at` in the plan
        self._planned_interval: Floats = np.zeros(0)  # the plan's steady interval; 0: no plan
        self._deadline: Floats = np.zeros(0)  # it needs a new plan by then; inf: it needs none
        self._head_start: Floats = np.zeros(0)  # the fraction by which this interval is cut short
        self._as_planned: Flags = np.zeros(0, np.bool_)  # its last probe followed a plan, on time

    def prepare_tick(self, now: float) -> bool:
        """Call this before `scores`. False means that every score would be -inf."""
        self._refresh_forecast_inputs(now)
        soon = now + self.tick / 2
        if soon >= self._earliest_deadline and abs(now - self._planned_at) >= _BETWEEN_BATCHES:
            self._plan_batch(now)
        next_at = self._next_at[: self.columns.size]
        return self._budget_binds or next_at.item(next_at.argmin()) <= soon

    def planned_by(self, now: float) -> Flags:
        """Whose next probe is planned for this tick, or was for an earlier one."""
        self.prepare_tick(now)
        return self._next_at[: self.columns.size] <= now + self.tick / 2

    def scores(self, now: float, slots: int) -> Floats:
        columns, size = self.columns, self.columns.size
        if self._budget_binds:
            scores = super().scores(now, slots)
        else:
            self._now = now
            scores = (now - columns.last_attempt[:size]) * columns.demand[:size]
        if self.follows_price:
            np.putmask(scores, self._next_at[:size] > now + self.tick / 2, -np.inf)
        return scores

    def rate(self, terms: Terms, learned: Learned, paper_rate: float) -> float:
        """Shrink the rate of a young target that has few items, as if it had been watched longer.

        Two changes in its first minute would otherwise count as thousands a day. Their short
        predicted delay would meet the goal alone, and the other targets would get few probes.
        """
        rate = super().rate(terms, learned, paper_rate)
        if not self._prior_seconds or learned.count > _CONVINCING_ITEMS:
            return rate
        age = max(self.tick, learned.watched - model.level_of(learned).start)
        added_age = self._prior_seconds * (1 - learned.count / _CONVINCING_ITEMS) ** 2
        return rate * age / (age + added_age)

    def model_after(self, row: int, seen: Observation) -> bytes | None:
        """Also add the probe's items to the history that the model holds."""
        old = self.columns.learned[row]
        blob = super().model_after(row, seen)
        if blob is None or blob is old.model or not self._has_plans(row):
            return blob
        batches = model.batches_of(old, seen)
        past = history.stored_in(blob)
        # Begin a history if there is none, or if a clock that was ahead wrote it: its old items
        # would never fade. The model keeps its level and its rhythm either way.
        if past is None or history.latest_item(past) > seen.at + DAY:
            since = old.last_success or seen.at
            if not (old.count or old.model):  # it is known to have had no item since its baseline
                since -= old.watched
            past = history.new(min(batches[0][0], since), old.count if old.model else 0)
        if old.last_success is not None:
            level, profile = self.columns.rate.item(row), self._profile[row]
            past = history.with_credit(past, batches, level, profile, self._pool)
        delays = self._delays_after(row, seen) if self._as_planned.item(row) else None
        return model.extended(blob, delays=delays, history=history.with_items(past, batches))

    def added(self, row: int, now: float) -> None:
        super().added(row, now)
        self._deadline[row], self._fitted_at = math.inf, -math.inf
        if self.columns.last_attempt.item(row) == now:
            self._give_head_start(row)

    def chosen(self, row: int, now: float) -> None:
        if self._budget_binds:
            super().chosen(row, now)
        if not self._has_plans(row):
            return
        self._head_start[row], self._as_planned[row] = 0.0, False
        if self._planned_interval.item(row):
            step = self._step.item(row)
            planned, following = self._plan.item(row, step), self._plan.item(row, step + 1)
            if self.columns.promised.item(row):
                self._as_planned[row] = abs(now - planned) <= self.columns.gap.item(row) / 4
            # Go on with the plan if it has another probe, and this one is near its planned time.
            if now < following < math.inf and abs(now - planned) <= (following - planned) / 4:
                self._step[row], self._next_at[row] = step + 1, following
                if self._plan.item(row, step + 2) == math.inf:  # that is the plan's last probe
                    self._replan_by(row, following)
                return
        self._drop_plan(row)

    def cancelled(self, row: int) -> None:
        self._drop_plan(row)

    def estimate_changed(self, row: int, new_model: bool) -> None:
        columns = self.columns
        super().estimate_changed(row, new_model)
        if not self._has_plans(row):
            return
        if not columns.learned[row].watched:
            self._give_head_start(row)
        interval, planned = self._interval(row), self._planned_interval.item(row)
        if interval > planned * _DRIFT or planned > interval * _DRIFT:
            self._drop_plan(row)
        if new_model and history.new_item_matters(_history_of(columns.learned[row])):
            deadline = columns.last_attempt.item(row) + _REPLAN_AFTER_ITEMS
            self._replan_by(row, min(self._next_at.item(row), deadline))

    def price_changed(self, scale: float, budget_binds: bool, now: float) -> None:
        """Drop every plan whose steady interval has drifted, and ask for new plans at once."""
        size = self.columns.size
        if self.follows_price:
            if budget_binds and not self._budget_binds:
                self._jump_to(now)
                self._reset_clocks(slice(size))
            self._scale, self._budget_binds = scale, budget_binds
        intervals, planned = self._intervals(slice(size)), self._planned_interval[:size]
        rows = ((intervals > planned * _DRIFT) | (planned > intervals * _DRIFT)).nonzero()[0]
        intervals = intervals[rows]
        planned[rows] = 0.0
        waits = intervals * (1 - self._head_start[rows])
        self._next_at[rows] = self.columns.last_attempt[rows] + waits
        self._deadline[rows] = np.where(self._worth_planning(rows, intervals), now, np.inf)
        self._earliest_deadline = self._deadline[:size].min()

    def shift(self, delta: float) -> None:
        super().shift(delta)
        for column in (self._next_at, self._deadline, self._plan):
            column[: self.columns.size] += delta
        self._earliest_deadline += delta

    def _has_plans(self, row: int) -> bool:
        return self.follows_price or self.columns.promised.item(row)

    def _interval(self, row: int) -> float:
        """The interval of a target that has no plan."""
        columns = self.columns
        if columns.promised.item(row):
            return columns.gap.item(row) * columns.stretch
        return self._scale / columns.demand.item(row)

    def _intervals(self, rows: Rows | slice) -> Floats:
        """The same for many rows."""
        columns = self.columns
        gaps: Floats = columns.gap[rows] * columns.stretch
        return np.divide(self._scale, columns.demand[rows], out=gaps, where=~columns.promised[rows])

    def _delays_after(self, row: int, seen: Observation) -> DelayRecord:
        """A promised target's record of delays, with those of this probe's items."""
        old = self.columns.learned[row]
        record = model.delays_of(old.model)
        if seen.pinged or old.last_success is None or self.columns.failures.item(row):
            return record
        steady_delay = _gap_factor(record, self._pooled_factor) * self._interval(row) / 2
        delays = model.total_delay(old.last_success, seen, self.tick) / steady_delay
        items = len(seen.published)
        # The items of one probe are not independent, so a large batch counts only in part.
        weight = min(items, (_POOLED_ITEMS + record.items) / 2)
        total = min(_DELAYS_KEPT, record.items + weight)
        # Plans improve as they learn, so new items count twice.
        new_part = 2 * weight / (record.items + 2 * weight)
        mean = (1 - new_part) * record.delays / (record.items or 1) + new_part * delays / items
        return DelayRecord(mean * total, total)

    def _give_head_start(self, row: int) -> None:
        """Shorten a target's first interval by a fraction of its own.

        Targets that are added together would otherwise always be due in the same tick.
        """
        self._head_start[row] = self.columns.key.item(row) * model.GOLDEN_FRACTION % 1

    def _drop_plan(self, row: int) -> None:
        """Fall back to the steady interval, and ask for a new plan early in that interval."""
        interval, terms = self._interval(row), self.columns.terms[row]
        last = self.columns.last_attempt.item(row)
        wait = interval * (1 - self._head_start.item(row))
        self._planned_interval[row], self._next_at[row] = 0.0, last + wait
        # A quick test for one row. `_worth_planning` makes the full test later.
        within_limits = terms.min_interval < 2 * interval < 6 * terms.max_interval
        if within_limits and interval > _SHORTEST_PLANNED:
            self._replan_by(row, last + wait / 4)

    def _replan_by(self, row: int, deadline: float) -> None:
        if deadline < self._deadline.item(row):
            self._deadline[row] = deadline
            self._earliest_deadline = min(self._earliest_deadline, deadline)

    def _worth_planning(self, rows: Rows, intervals: Floats) -> Flags:
        """False for a target whose own limits leave a plan no choice, or that has no baseline."""
        columns = self.columns
        shortest = np.maximum(columns.min_interval[rows], 2 * self.tick)
        longest = columns.max_interval[rows]
        has_choice = (2 * intervals > shortest) & (intervals < 3 * longest) & (shortest < longest)
        return has_choice & (intervals > _SHORTEST_PLANNED) & ~columns.unprobed[rows]

    def _refresh_forecast_inputs(self, now: float) -> None:
        """Refit the rhythms now and then, and less often what all targets have in common."""
        if abs(now - self._fitted_at) <= _REFIT_EVERY:
            return
        self._fit_profiles()
        self._fitted_at = now
        if self.follows_price:  # a price caps the guessed rates, so `Paced` need not reset them
            self._targets_added = False
        size = self.columns.size
        if abs(now - self._pooled_at) > _REPOOL_EVERY or size > 1.25 * self._pooled_size:
            sample = self.columns.learned[:: 1 + size // _POOLED_TARGETS]
            self._pool = pool_of([_history_of(each) for each in sample], now)
            self._pooled_factor = _pooled_factor([model.delays_of(each.model) for each in sample])
            self._pooled_at, self._pooled_size = now, size

    def _plan_batch(self, now: float) -> None:
        most = max(_LEAST_BATCH, int(_PLANS_A_SECOND * self.tick))
        deadlines = self._deadline[: self.columns.size]
        rows = (deadlines < np.inf).nonzero()[0]
        if len(rows) > most:  # the busiest gain most from a plan, so take those of a sample
            rows = rows[:: 1 + len(rows) // (100 * most)]
            rows = rows[self.columns.demand[rows].argpartition(-most)[-most:]]
        deadlines[rows] = np.inf
        self._earliest_deadline, self._planned_at = deadlines.min(), now
        rows = rows[self._worth_planning(rows, self._intervals(rows))]
        for start in range(0, len(rows), _PLANNED_AT_ONCE):
            self._make_plans(rows[start : start + _PLANNED_AT_ONCE], now)

    def _make_plans(self, rows: Rows, now: float) -> None:
        columns = self.columns
        promised, levels = columns.promised[rows], columns.rate[rows]
        # The level is taken back out of the demand, in which a guessed rate is already capped.
        shared = rows[~promised]
        polled = columns.demand[shared] ** 2 / columns.weight[shared]
        levels[~promised] = polled / columns.unannounced[shared]
        histories = [_history_of(columns.learned[row]) for row in rows.tolist()]
        forecast = Forecast(histories, levels, self._profile[rows], self._pool, now)

        self._planned_interval[rows] = intervals = self._intervals(rows)
        records = (model.delays_of(columns.learned[row].model) for row in rows[promised].tolist())
        intervals[promised] *= [_gap_factor(each, self._pooled_factor) for each in records]
        longest = longest_gap(columns.mean_delay[rows], self.tick) * columns.stretch
        longest = np.minimum(longest, columns.max_interval[rows])
        # Each target's own price is the one at which its steady interval is the best: T = √(2θ/π).
        prices = levels * intervals**2 / 2
        last = columns.last_attempt[rows] - self._head_start[rows] * np.minimum(intervals, longest)
        plan = plan_probes(forecast.items_until, prices, intervals, last, longest, now, self.tick)
        self._plan[rows, :STEPS], self._plan[rows, STEPS:] = plan, np.inf
        self._next_at[rows], self._step[rows] = plan[:, 0], 0


def _gap_factor(record: DelayRecord, start: float) -> float:
    """The steady interval, in even gaps, at which the plans give the promised delay."""
    factor = (record.items + _POOLED_ITEMS) / (record.delays + _POOLED_ITEMS / start)
    return min(_MOST_FACTOR, max(_LEAST_FACTOR, factor))


def _pooled_factor(records: list[DelayRecord]) -> float:
    """The factor of these targets together. A busy one counts little more than a quiet one."""
    sums = np.array(records)
    delays, items = (_POOLED_ITEMS / np.maximum(_POOLED_ITEMS, sums[:, 1])) @ sums
    return min(_MOST_POOLED_FACTOR, max(1.0, _gap_factor(DelayRecord(delays, items), 1.0)))


def _history_of(learned: Learned) -> bytes:
    """A target's history. If its model has none, a history that relies on the model's rhythm."""
    earlier_items = learned.count if learned.model else 0
    return history.stored_in(learned.model) or history.new(0.0, earlier_items)

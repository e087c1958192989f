"""Keep the price at the value that gives `spend` or `delay_goal`.

Each update solves for the scale on the present rates (`steady_state`), so the price is about right
from the first tick. The spend or delay that it solves for is first corrected by how far earlier
predictions were off (`spend_history`). Between updates, a token bucket caps bursts under `spend`.

Promised targets take their probes first, and the price is found for what they leave. If even that
is too little for them, all their gaps are stretched alike.

With neither setting no probe is held back, and the model only predicts what the budget will give.
"""

import math

import numpy as np

from monitor.scheduling.columns import Columns
from monitor.scheduling.planned.policy import PlannedPolicy
from monitor.scheduling.policy import Policy
from monitor.scheduling.price.spend_history import BUCKET_SECONDS, LEAST_SPEND_FACTOR, SpendHistory
from monitor.scheduling.price.steady_state import (
    DELAY_TOLERANCE,
    OVERDUE_PART_OF_BUDGET,
    OVERDUE_PART_OF_SPEND,
    POLICY_PART,
    SPEND_TOLERANCE,
    SteadyState,
    in_whole_ticks,
)
from monitor.scheduling.rates.estimates import RateEstimator
from monitor.scheduling.rates.model import total_delay
from monitor.scheduling.values import Binding, Floats, Numbers, Observation, Rows, Spending
from monitor.times import DAY

# The token bucket refills at this multiple of `spend`. With the half day of `spend` that it holds,
# no day can take twice `spend`.
_REFILL = 1.4
_UPDATES_PER_WINDOW = 30
_DEMAND_DRIFT = 0.03  # a larger change in the total demand updates the price at once
_LONGEST_PAUSE = 20  # ticks; the rest of a longer pause is an outage, and is not counted as time
_CONVINCING_PROBES = 48  # for each promised target: a day's, at a delay of 15 minutes
_SAMPLE_SIZE = 2000  # a longer list of targets is modelled by a sample


class PriceController:
    """Says how many slots may be filled in a tick, and tells the policy of each new price."""

    def __init__(self, columns: Columns, policy: Policy, estimator: RateEstimator) -> None:
        self._columns, self._policy, self._estimator = columns, policy, estimator
        self._tick, self._goal = policy.tick, policy.delay_goal
        self.is_set = bool(policy.spend or policy.delay_goal)
        self.history = SpendHistory(policy.spend or 0.0, policy.delay_goal or 0.0, policy.tick)
        self._share = 1.0  # this replica's part of the budget and of `spend`
        self.set_share(1.0)
        self._started = self._now = math.nan
        self._earned_slots = 0.0  # see `slots_for_policy`

        # Counted since the last update. `_probes` leaves out the other two.
        self._seconds, self._probes, self._baselines, self._promised = 0.0, 0, 0, 0
        # Fading sums: the probes of promised targets, and those that their even gaps would take.
        self._promised_made = self._promised_even = 0.0

        # The results of the last update.
        self._update_after = 0.0  # seconds
        self._total_demand = 1.0
        self._probe_ratio = self._promised_ratio = 1.0
        self._promised_rate = 0.0  # probes a second; the other rates here leave them out
        self._scale = 1.0  # what `spend` and `delay_goal` ask for
        self._scale_in_budget = 1.0  # the same, or larger if the budget allows fewer probes
        self._stretch_in_budget = 1.0  # likewise for `Columns.stretch`
        self._predicted_probes = self._predicted_delay = 0.0  # at `_scale_in_budget`
        self._price = 0.0
        self._poll_rate = 0.0  # the probes a second at `_scale`, less those that pings cause
        self._binds = Binding.BUDGET
        self._overrun = 1.0  # if `max_interval` and pings take more than `spend`: by what factor

    def set_share(self, share: float) -> None:
        share = max(share, 1e-9)
        if abs(share / self._share - 1) > 0.01:
            self.invalidate()
        self._share = share
        self.budget = math.ceil(self._policy.budget * share)  # this replica's slots
        # The probes a second that `spend` and the budget allow this replica.
        self._spend = self._policy.spend and self._policy.spend * share
        self._budget_rate = self._policy.budget * share / self._tick

    @property
    def has_updated(self) -> bool:
        """Until it has, the probe rates mean nothing."""
        return self._predicted_probes > 0

    def invalidate(self) -> None:
        """Update the price at the next tick."""
        self._update_after = 0.0

    def shift(self, delta: float) -> None:
        self._now += delta
        self._started += delta

    def begin_tick(self, now: float) -> None:
        """Count the time since the last tick, and update the price if that is due."""
        if math.isnan(self._now):
            self._started = self._now = now - self._tick
        seconds = min(max(0.0, now - self._now), _LONGEST_PAUSE * self._tick)
        self._now = now
        self._seconds += seconds
        drift = self._estimator.total_demand / self._total_demand
        drifted = abs(drift - 1) > _DEMAND_DRIFT
        if self._seconds >= self._update_after or (drifted and self.is_set):
            self._update(now)
        elif drifted:  # with no price the scale is only shown, so a cheap correction is enough
            self._scale_in_budget *= drift
            self._total_demand *= drift
        if spend := self._spend:
            full = max(BUCKET_SECONDS, 2 / spend)  # room for two probes at least
            # Let the bucket pay for an overrun, or it would run dry and stop the policy's probes.
            self.history.tokens = min(full, self.history.tokens + _REFILL * self._overrun * seconds)
        # At most one unused slot is carried over from earlier ticks.
        self._earned_slots = min(self._earned_slots, 1.0) + self._poll_rate * seconds

    def affordable(self, slots: int) -> int:
        """How many of these slots the token bucket allows."""
        spend = self._spend
        return max(0, min(slots, int(self.history.tokens * spend))) if spend else slots

    def slots_for_policy(self, now: float, slots: int) -> int:
        """How many of these slots the policy may fill under a price."""
        if isinstance(self._policy, PlannedPolicy):
            return slots if self._policy.prepare_tick(now) else 0
        # A policy that knows nothing of the price earns slots at the rate that the price calls for.
        return max(0, min(slots, int(self._earned_slots)))

    def record_probes(self, polls: int, promised: int, baselines: int, requests: int) -> None:
        """Each probe counts under one argument. `promised` are the polls of promised targets."""
        self._probes += polls + requests
        self._promised += promised
        self._baselines += baselines
        self._earned_slots = max(self._earned_slots - polls, -float(self._columns.size))
        if spend := self._spend:
            tokens = max(0.0, self.history.tokens - (polls + promised + baselines) / spend)
            # Requests never take the bucket below half, so that a flood of them cannot stop polls.
            self.history.tokens = max(tokens - requests / spend, min(tokens, BUCKET_SECONDS / 2))

    def record_delays(self, row: int, seen: Observation) -> None:
        """Count the delays of a probe's items. Call it before the row learns from that probe."""
        previous = self._columns.learned[row].last_success
        if previous is None or not self._predicted_delay or self._columns.promised.item(row):
            return
        if self._columns.failures.item(row) or previous < self._started:
            return  # an outage of the target or of the daemon caused these delays, not the price
        total = total_delay(previous, seen, self._tick)
        self.history.add_items(len(seen.published), total, self._predicted_delay)

    def probe_rate(self, row: int, demand: float) -> float:
        """The probes a second that a row with this demand will get at the current price."""
        terms = self._columns.terms[row]
        if terms.mean_delay < math.inf:
            interval = self._mean_gap(self._columns.gap.item(row))
        else:
            interval = self._mean_interval(self._estimator.demand_for_price(row, demand))
        return 1 / max(min(interval, terms.max_interval), terms.min_interval, self._tick)

    def probe_rates(self) -> Floats:
        """The same for all rows."""
        columns, size = self._columns, self._columns.size
        intervals = self._mean_interval(columns.demand[:size])
        np.putmask(intervals, columns.promised[:size], self._mean_gap(columns.gap[:size]))
        intervals = intervals.clip(columns.min_interval[:size], columns.max_interval[:size])
        return 1 / np.maximum(intervals, self._tick)

    def spending(self) -> Spending:
        columns, history = self._columns, self.history
        delay = self._predicted_delay * history.delay_ratio() if columns.size else 0.0
        too_late = delay > DELAY_TOLERANCE * (self._goal or math.inf)
        goal_missed = too_late and self._binds not in (Binding.DELAY_GOAL, Binding.MEAN_DELAY)
        probes = history.recent_probes + self._probes + self._baselines + self._promised
        planned = self._predicted_probes * self._probe_ratio + self._promised_rate
        unprobed = columns.unprobed[: columns.size].nonzero()[0]
        wait = 0.0
        if left := len(unprobed):
            slowest = float(np.bincount(columns.host[unprobed], columns.host_gap[unprobed]).max())
            wait = baseline_seconds(left, self._budget_rate, slowest, self._spend, history.tokens)
        return Spending(
            price=self._price if self.is_set else None,
            planned=planned if columns.size else 0.0,
            measured=probes / max(self._tick, history.recent_seconds + self._seconds),
            spend=self._spend,
            delay_goal=self._goal,
            expected_delay=delay or None,
            binds=self._binds,
            on_target=not (goal_missed or self._overrun > 1),
            baselines_left=left,
            baseline_seconds=wait,
        )

    def _mean_interval(self, demand: Numbers) -> Numbers:
        return self._scale_in_budget / self._probe_ratio / (demand + 1e-12)

    def _mean_gap(self, gap: Numbers) -> Numbers:
        return gap * self._stretch_in_budget / self._promised_ratio

    def _update(self, now: float) -> None:
        """Take in the measurements since the last update, and solve for a new scale."""
        columns, estimator = self._columns, self._estimator
        # A ratio means little over less time than it takes to probe every target twice.
        rate = self._predicted_probes + self._promised_rate
        two_rounds = 2 * max(10 * self._tick, columns.size / (rate or math.inf))
        window = self.history.window(two_rounds)
        self._measure_promised(window)
        self._add_counts_to_history(window)
        self._probe_ratio = self.history.probe_ratio(two_rounds) if self.is_set else 1.0

        estimator.update_typical_rate()
        model = self._steady_state()
        self._meet_settings(model, window)
        columns.stretch = model.stretch
        budget_rate = self._fit_promises(model, self._budget_rate, OVERDUE_PART_OF_BUDGET)
        self._stretch_in_budget = model.stretch
        self._fit_budget(model, budget_rate)
        probes, self._predicted_delay = model.predict(self._scale_in_budget)
        self._predicted_probes = min(probes, budget_rate / self._probe_ratio)
        self._poll_rate = model.predict(self._scale).probes - model.pings
        if model.only_promises and self._overrun == 1:
            self._binds = Binding.MEAN_DELAY
        total_demand = float(columns.demand[: columns.size].sum()) + 1e-12
        self._total_demand = estimator.total_demand = total_demand
        self._update_after = window / (_UPDATES_PER_WINDOW if self.is_set else 3)

        if isinstance(self._policy, PlannedPolicy):
            self._policy.price_changed(self._scale, self._scale_in_budget > self._scale, now)
        if self._policy.follows_price:
            self._price = self._scale**2 / 2
        else:  # report what one more probe would save, given that delay goes as 1 ÷ probes
            self._price = model.total_rate * self._predicted_delay / probes

    def _measure_promised(self, window: float) -> None:
        """Find the part of the probes of even gaps that plans take."""
        if isinstance(self._policy, PlannedPolicy) and (count := self._columns.count_promised()):
            kept = math.exp(-self._seconds / window)
            even = self._promised_rate / self._promised_ratio * self._seconds
            self._promised_made = kept * self._promised_made + self._promised
            self._promised_even = kept * self._promised_even + even
            prior = max(0.0, _CONVINCING_PROBES * count - self._promised_even)
            ratio = (self._promised_made + prior) / (self._promised_even + prior)
            self._promised_ratio = min(2.0, max(0.1, ratio))

    def _fit_promises(self, model: SteadyState, probes: float, overdue_part: float) -> float:
        """Stretch the promises to fit into so many probes a second, and return what they leave."""
        self._promised_rate = model.fit_promises(probes, overdue_part, self._promised_ratio)
        return max(probes - self._promised_rate, POLICY_PART * probes)

    def _add_counts_to_history(self, window: float) -> None:
        history, seconds = self.history, self._seconds
        all_probes = self._probes + self._baselines + self._promised
        history.fade(seconds, window)
        history.recent_probes += all_probes
        history.recent_seconds += seconds
        # While baselines crowd out the other probes, their number does not test the prediction.
        if self._predicted_probes > 1e-12 and self._baselines <= self._probes / 10:
            history.probes += self._probes / self._predicted_probes
            history.seconds += seconds
        if spend := self._spend:
            # Remember overspending up to a day's probes, or one probe a target if that is more.
            # Remember savings up to half a window.
            overspent = history.overspent + all_probes / spend - seconds
            most = max(DAY, self._columns.size / spend)
            history.overspent = min(most, max(-window / 2, overspent))
        self._seconds, self._probes, self._baselines, self._promised = 0.0, 0, 0, 0

    def _meet_settings(self, model: SteadyState, window: float) -> None:
        """Find the scale that meets `delay_goal`, and raise it if `spend` does not allow that."""
        scale, self._binds = model.least_scale, Binding.BUDGET
        if self._goal:
            delay = self._goal * self.history.goal_factor() / self.history.delay_ratio()
            scale, self._binds = model.scale_for_delay(delay, self._scale), Binding.DELAY_GOAL
        if spend := self._spend:
            left = self._fit_promises(model, spend, OVERDUE_PART_OF_SPEND)
            probes = left * self.history.spend_factor(window) / self._probe_ratio
            most = model.largest_scale(spend)
            for_spend = model.scale_for_probes(probes, self._scale, most)
            if for_spend >= scale:
                scale, self._binds = for_spend, Binding.SPEND
            fewest = model.predict(most).probes if for_spend == most else 0.0
            fewest += self._promised_rate
            self._overrun = fewest / spend if fewest > SPEND_TOLERANCE * spend else 1.0
        self._scale = scale

    def _fit_budget(self, model: SteadyState, budget_rate: float) -> None:
        """Find the scale that the budget allows too, and the limit that binds in the end."""
        scale = self._scale
        if model.predict(scale).probes * self._probe_ratio > budget_rate * 1.01:
            # Overdue targets take at most half of the budget, so the policy keeps the other half.
            most = model.total_demand / (budget_rate / 2)
            probes = budget_rate / self._probe_ratio
            scale = max(scale, model.scale_for_probes(probes, self._scale_in_budget, most))
            overdue = scale == most
            self._binds = model.overdue_cause(model.spacing(scale)) if overdue else Binding.BUDGET
        elif self._overrun > 1:
            self._binds = model.overdue_cause(model.spacing(scale))
        elif scale <= model.least_scale:
            self._binds = model.binding_limit(scale)
        self._scale_in_budget = scale

    def _steady_state(self) -> SteadyState:
        columns, all_rates = self._columns, self._estimator.capped_rates()
        rows, copies = _sample(columns, all_rates)
        limits = columns.min_interval[rows], columns.max_interval[rows]
        shortest, longest = in_whole_ticks(*limits, self._tick)
        rates = np.maximum(all_rates[rows], 1e-15) * copies
        if self._goal:
            # Leave health checks (no items, and a short `max_interval`) out of the mean delay.
            # They would pull it down, and the other targets would then miss the goal.
            rates[columns.rate_guessed[rows] & (longest < 2 * self._goal)] *= 1e-6
        return SteadyState(
            tick=self._tick,
            random=self._policy.random,
            demand=np.maximum(columns.demand[rows], 1e-12),
            shortest=shortest,
            longest=longest,
            host=columns.host[rows],
            host_gap=columns.host_gap[rows],
            copies=copies,
            rate=rates,
            unannounced=columns.unannounced[rows],
            gap=columns.gap[rows],
            health=columns.health[rows],
        )


def baseline_seconds(
    targets: int,
    budget_rate: float,
    slowest_host: float,
    spend: float | None,
    tokens: float = BUCKET_SECONDS,
) -> float:
    """How long it takes to probe so many targets once, if one host needs `slowest_host` seconds."""
    # Once the token bucket is empty, baselines get its refill rate less the rate of polling.
    by_spend = (targets / spend - tokens) / (_REFILL - LEAST_SPEND_FACTOR) if spend else 0.0
    return max(targets / budget_rate, slowest_host, by_spend)


def _sample(columns: Columns, rates: Floats) -> tuple[Rows, Floats]:
    """The rows to model, and how many targets each stands for. Failing targets are left out.

    A long list is sampled at even steps, with a higher chance for targets with a higher rate.
    """
    rows = (columns.failures[: columns.size] == 0).nonzero()[0]
    if not len(rows):
        rows = np.arange(columns.size)
    if len(rows) <= _SAMPLE_SIZE:
        return rows, np.ones(len(rows))
    weights = rates[rows] + 1e-15
    weights += weights.mean()
    edges = weights.cumsum()
    step = edges[-1] / _SAMPLE_SIZE
    drawn = edges.searchsorted((np.arange(_SAMPLE_SIZE) + 0.5) * step)
    return rows[drawn], step / weights[drawn]

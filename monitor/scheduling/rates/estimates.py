"""From what a probe saw to a target's rate, and from its rate to its demand.

The demand is computed from the rate that is worth polling for. That can be lower than the policy's
rate for two reasons: a hub announces some of the items, or the rate is only a guess.

Every probe passes through here, and most find nothing, so that case does the least work.
"""

import math
from functools import lru_cache

import numpy as np

from monitor.scheduling import adaptive
from monitor.scheduling.columns import Columns
from monitor.scheduling.policy import Policy
from monitor.scheduling.price.steady_state import even_gap
from monitor.scheduling.rates import model
from monitor.scheduling.rates.push import Hubs
from monitor.scheduling.values import Estimate, Floats, Learned, Observation

_even_gap = lru_cache(maxsize=256)(even_gap)  # numpy is slow on single numbers


class RateEstimator:
    """`learned_after` and `estimate` only compute. `adopt` writes their result to the columns."""

    def __init__(self, columns: Columns, policy: Policy) -> None:
        self._columns, self._policy = columns, policy
        self.hubs = Hubs(columns)
        # The price controller sets this at each of its updates, and `adopt` adds its changes. So
        # the controller can see the total drift without summing the column in every tick.
        self.total_demand = 0.0
        # As of the last `update_typical_rate`.
        self._typical_rate = math.inf
        self._all_guessed = False

    def learned_after(self, row: int, seen: Observation) -> Learned:
        old = self._columns.learned[row]
        count, watched, blob = old.count, old.watched, old.model
        if old.last_success is None:  # the entries of a baseline are not counted as items
            return Learned(count, watched, seen.at, self._policy.model_after(row, seen))
        if seen.at > old.last_success:
            watched += seen.at - old.last_success
        if seen.published:
            count += len(seen.published)
            blob = self._policy.model_after(row, seen)
            if blob and self._columns.terms[row].hub is not None:
                blob = model.extended(blob, pings=model.pings_of(blob).after(seen))
        return Learned(count, watched, seen.at, blob)

    def estimate(self, row: int, learned: Learned) -> tuple[float, float, float]:
        """The paper's rate, the policy's rate and the demand that follow from `learned`."""
        terms, policy = self._columns.terms[row], self._policy
        paper_rate = adaptive.estimate(learned.count, learned.watched, policy.tick)
        rate = capped = policy.rate(terms, learned, paper_rate)
        if policy.follows_price and _is_guess(rate, learned, terms.rate):
            capped = min(rate, self._typical_rate)
        return paper_rate, rate, self._demand(row, capped)

    def adopt(self, row: int, estimate: Estimate) -> None:
        columns, learned, seen = self._columns, estimate.learned, estimate.seen
        old, columns.learned[row] = columns.learned[row], learned
        model_changed = learned.model is not old.model
        if seen and seen.published and old.last_success is not None:
            self.hubs.record_items(row, model.pings_of(learned.model), seen)
        if model_changed or not (seen and old.watched):  # an empty probe changes none of these
            columns.count[row] = learned.count
            columns.rate_unknown[row] = learned.model is None and not learned.watched
            columns.rate_guessed[row] = _is_guess(estimate.rate, learned, columns.terms[row].rate)
            columns.any_watched |= learned.watched > 0
            if columns.promised.item(row):
                delay, unannounced = columns.mean_delay.item(row), columns.unannounced.item(row)
                columns.gap[row] = _even_gap(delay, self._policy.tick, unannounced)
        last = learned.last_success
        columns.last_success[row] = math.nan if last is None else last
        columns.paper_rate[row] = estimate.paper_rate
        columns.rate[row] = estimate.rate
        self.total_demand += estimate.demand - columns.demand.item(row)
        columns.demand[row] = estimate.demand
        self._policy.estimate_changed(row, model_changed)

    def update_typical_rate(self) -> None:
        """Compute the typical rate: the square of the mean √rate, leaving out the guesses."""
        columns, size = self._columns, self._columns.size
        rates = columns.rate[:size]
        known = rates[~columns.rate_guessed[:size]]
        self._all_guessed = not len(known)
        self._typical_rate = float(np.sqrt(known).mean() ** 2 if len(known) else rates.min())
        if self._policy.follows_price:
            self.recompute_demands()

    def recompute_demands(self) -> None:
        columns, size = self._columns, self._columns.size
        rates = self.capped_rates() if self._policy.follows_price else columns.rate[:size]
        polled = rates * columns.unannounced[:size]
        columns.demand[:size] = self._policy.demand(columns.weight[:size], polled)
        if columns.count_promised():
            delays, unannounced = columns.mean_delay[:size], columns.unannounced[:size]
            columns.gap[:size] = even_gap(delays, self._policy.tick, unannounced)

    def capped_rates(self) -> Floats:
        """Every row's rate, with guessed rates capped at the typical rate.

        A new target's guess is very high, so that it is soon probed again. Uncapped, it would
        dominate the predicted mean delay, and the other targets would get too few probes.
        """
        columns, size = self._columns, self._columns.size
        rates = columns.rate[:size]
        return np.where(columns.rate_guessed[:size], np.minimum(rates, self._typical_rate), rates)

    def demand_for_price(self, row: int, demand: float) -> float:
        """The demand from which to predict the row's probe rate at the current price.

        A price that was found when every rate was a guess fits only those guesses. Until the
        next update of the price, use the typical rate in place of the row's own.
        """
        if self._all_guessed and self._policy.follows_price:
            return self._demand(row, self._typical_rate)
        return demand

    def _demand(self, row: int, rate: float) -> float:
        columns = self._columns
        return self._policy.demand(columns.weight.item(row), rate * columns.unannounced.item(row))


def _is_guess(rate: float, learned: Learned, stated_rate: float | None) -> bool:
    return not learned.count and learned.model is None and rate != stated_rate

"""Turn what a probe saw into an `Estimate`, and an `Estimate` into the columns that choices read.

Every probe passes through `assess` and `adopt`, and most find nothing, so that case is kept short.
"""

import math

from monitor.scheduling import adaptive
from monitor.scheduling.columns import Columns
from monitor.scheduling.policy import Policy
from monitor.scheduling.price.controller import Price
from monitor.scheduling.rates import model
from monitor.scheduling.rates.estimates import Demands
from monitor.scheduling.types import Estimate, Learned, Observation


class Beliefs:
    def __init__(self, columns: Columns, policy: Policy, demands: Demands, price: Price) -> None:
        self._columns, self._policy, self._demands, self._price = columns, policy, demands, price
        self._tick = policy.tick

    def assess(self, row: int, seen: Observation) -> Estimate:
        old = self._columns.learned[row]
        count, watched, stored = old.count, old.watched, old.model
        if old.last_success is None:
            stored = self._policy.model_after(row, seen)
        else:
            if seen.at > old.last_success:
                watched += seen.at - old.last_success
            if seen.published:
                count += len(seen.published)
                stored = self._with_items(row, seen)
        return self.estimate(row, Learned(count, watched, seen.at, stored), seen)

    def estimate(self, row: int, learned: Learned, seen: Observation | None = None) -> Estimate:
        terms, tick = self._columns.terms[row], self._tick
        paper_rate = adaptive.estimate(learned.count, learned.watched, tick)
        rate = self._policy.rate(terms, learned, paper_rate)
        guessed = not learned.count and learned.model is None and rate != terms.rate
        demand = self._demands.of(row, rate, guessed)
        interval = self._price.interval(self._demands.comparable(row, demand))
        if not terms.min_interval + tick < interval < terms.max_interval:
            interval = max(min(interval, terms.max_interval), terms.min_interval, tick)
        return Estimate(learned, paper_rate, rate, demand, 1 / interval, seen)

    def adopt(self, row: int, estimate: Estimate) -> None:
        columns, learned, seen = self._columns, estimate.learned, estimate.seen
        old, columns.learned[row] = columns.learned[row], learned
        model_changed = learned.model is not old.model
        if seen and seen.published and old.last_success is not None:
            self._demands.read_pings(row, learned.model, seen)
            if not columns.failing.item(row):
                self._price.observe(seen, old.last_success)
        if model_changed or not (seen and old.watched):
            no_model = learned.model is None
            stated = estimate.rate == columns.terms[row].rate
            columns.rate_unknown[row] = no_model and not learned.watched
            columns.guessed[row] = no_model and not learned.count and not stated
            columns.count[row] = learned.count
        last = learned.last_success
        columns.last_success[row] = math.nan if last is None else last
        columns.paper_rate[row] = estimate.paper_rate
        columns.rate[row] = estimate.rate
        self._demands.total += estimate.demand - columns.demand.item(row)
        columns.demand[row] = estimate.demand
        self._policy.demand_changed(row)
        if model_changed:
            self._policy.model_changed(row)

    def _with_items(self, row: int, seen: Observation) -> bytes | None:
        stored = self._policy.model_after(row, seen)
        if stored and self._columns.terms[row].hub is not None:
            pings = model.pings_of(stored).after(seen)
            return model.extended(stored, pings, model.history_of(stored))
        return stored

"""From the rate that a policy believes to a target's claim on the probes.

Two things can make the rate to poll for lower than that belief: a hub announces some of the
items, or the belief is a guess. This module keeps the columns `demand` and `unannounced`.
"""

import math

import numpy as np

from monitor.scheduling.columns import Columns, Floats
from monitor.scheduling.policy import Policy
from monitor.scheduling.rates import model
from monitor.scheduling.rates.push import HubTrust
from monitor.scheduling.types import Observation


class Demands:
    def __init__(self, columns: Columns, policy: Policy) -> None:
        self._columns = columns
        self._policy = policy
        self._hubs: dict[str, tuple[int, HubTrust]] = {}  # with its number in the column `hub`
        self._changed_hubs: set[str] = set()
        self._typical = math.inf
        self._all_guessed = True
        self.total = (
            0.0  # of the column; kept up by those who write it, between reviews of the price
        )

    def of(self, row: int, rate: float, guessed: bool) -> float:
        columns = self._columns
        if guessed and self._policy.follows_price:
            rate = min(rate, self._typical)
        return self._policy.demand(columns.weight.item(row), rate * columns.unannounced.item(row))

    def comparable(self, row: int, demand: float) -> float:
        """A demand to hold against a price that was found when every rate was still a guess."""
        stale = self._all_guessed and self._policy.follows_price and self._typical < math.inf
        return self.of(row, self._typical, guessed=True) if stale else demand

    def subscribe(self, row: int, stored: bytes | None) -> None:
        """Follow the row's `Terms.hub`."""
        name, number = self._columns.terms[row].hub, 0
        if name is not None:
            number, hub = self._hubs.setdefault(name, (len(self._hubs) + 1, HubTrust()))
            if number != self._columns.hub.item(row) and hub.include(model.pings_of(stored)):
                self._changed_hubs.add(name)
        self._columns.hub[row] = number
        self._columns.unannounced[row] = 1.0
        self.read_pings(row, stored)

    def read_pings(self, row: int, stored: bytes | None, seen: Observation | None = None) -> None:
        """Take in a model's record of pings, and the probe with items that led to it."""
        columns = self._columns
        if (name := columns.terms[row].hub) is not None:
            _, hub = self._hubs[name]
            if seen and hub.observe(seen):
                self._changed_hubs.add(name)
            columns.announced[row], columns.missed[row] = record = model.pings_of(stored)
            columns.unannounced[row] = hub.unannounced(*record)

    def follow_hubs(self) -> bool:
        """Weigh again the targets of the hubs whose trust has changed. False if there are none."""
        if not self._changed_hubs:
            return False
        columns = self._columns
        for number, hub in map(self._hubs.__getitem__, self._changed_hubs):
            rows = (columns.hub[: columns.size] == number).nonzero()[0]
            records = columns.announced[rows], columns.missed[rows]
            columns.unannounced[rows] = hub.unannounced(*records)
        self._changed_hubs.clear()
        self._recompute()
        return True

    def sober_rates(self) -> Floats:
        """Every row's rate, but one that rests on no item is at most that of a typical target.

        A new target's guess is very high, so that it is soon probed again. Taken at its word, it
        would make up most of the mean delay, and the others would seem not to matter.
        """
        columns, size = self._columns, self._columns.size
        rates, guessed = columns.rate[:size], columns.guessed[:size]
        known = rates[~guessed]
        self._all_guessed = not len(known)
        self._typical = float(np.sqrt(known).mean() ** 2 if len(known) else rates.min())
        if self._policy.follows_price:
            self._recompute()
        return self._capped()

    def _capped(self) -> Floats:
        columns, size = self._columns, self._columns.size
        rates = columns.rate[:size]
        return np.where(columns.guessed[:size], np.minimum(rates, self._typical), rates)

    def _recompute(self) -> None:
        columns, size = self._columns, self._columns.size
        rates = self._capped() if self._policy.follows_price else columns.rate[:size]
        polled = rates * columns.unannounced[:size]
        columns.demand[:size] = self._policy.demand(columns.weight[:size], polled)

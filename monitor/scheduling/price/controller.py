"""Find the price of a probe that gives `spend` or `delay_goal`, with no look-ahead.

The price is solved from the present rates (`outlook`), and corrected by how earlier prices turned
out (`accounts`). So it is about right from the first tick, and a restart needs only the accounts.
With neither setting nothing is held back, and the outlook only says what the budget will give.
"""

import math

import numpy as np

from monitor.scheduling.columns import Columns, Numbers
from monitor.scheduling.policy import Policy
from monitor.scheduling.price.spend_history import DAY, LEAST_REPAYING, Accounts
from monitor.scheduling.price.steady_state import Outlook, Prospect
from monitor.scheduling.rates.estimates import Demands
from monitor.scheduling.types import Binding, Observation, Spending

GOAL_TOLERANCE = 1.15
# However much `max_interval` and pings take, the policy keeps this part of `spend`.
LEAST_FREE = 0.1
# The reserve holds half a day of `spend` and fills at this multiple, so no day takes twice it.
_REFILL = 1.4
_REVIEWS = 30  # of the price, in each window of the accounts
_DEMAND_DRIFT = 0.03  # a larger change in the total demand brings the next review forward
_LONGEST_PAUSE = 20  # ticks; the daemon was not probing for the rest of a longer one


class Price:
    def __init__(
        self,
        columns: Columns,
        policy: Policy,
        demands: Demands,
        spend: float | None,
        delay_goal: float | None,
    ) -> None:
        self._columns, self._policy, self._demands = columns, policy, demands
        self._tick = policy.tick
        self._whole_spend, self._goal = spend, delay_goal
        self.is_set = spend is not None or delay_goal is not None
        self.accounts = Accounts(spend or 0.0, delay_goal or 0.0, policy.tick)
        self._share = 1.0
        self._now = self._started = math.nan
        # Since the last review.
        self._seconds, self._probes, self._baselines = 0.0, 0, 0
        # As of the last review.
        self._review_after, self._total_demand = 0.0, 1.0
        self._scale = self._affordable_scale = 1.0  # the second is what the budget allows too
        self._steady = Prospect()
        self._probe_ratio = 1.0
        self._binds, self._overspent = Binding.BUDGET, False
        self._price = self._polls = 0.0
        self._refill = _REFILL
        self._thinned = 0.0  # the slots earned by a policy whose ticks are thinned

    @property
    def _spend(self) -> float | None:
        return self._whole_spend and self._whole_spend * self._share

    def set_share(self, share: float) -> None:
        share = max(share, 1e-9)
        if abs(share / self._share - 1) > 0.01:
            self.review_soon()
        self._share = share

    def review_soon(self) -> None:
        self._review_after = 0.0

    def shift(self, delta: float) -> None:
        self._now += delta
        self._started += delta

    def advance(self, now: float) -> None:
        """A tick begins."""
        if math.isnan(self._now):
            self._now, self._started = now - self._tick, now - self._tick
        seconds = min(max(0.0, now - self._now), _LONGEST_PAUSE * self._tick)
        self._now = now
        self._seconds += seconds
        drift = self._demands.total / self._total_demand
        if self._seconds >= self._review_after:
            self._review(now)
        elif abs(drift - 1) > _DEMAND_DRIFT:
            if self.is_set:
                self._review(now)
            else:  # cheaper, and enough for a figure that is only shown
                self._affordable_scale *= drift
                self._total_demand *= drift
        if spend := self._spend:
            full = max(DAY / 2, 2 / spend)
            self.accounts.reserve = min(full, self.accounts.reserve + self._refill * seconds)
        earned = self._polls * seconds
        self._thinned = min(self._thinned, 1.0) + earned

    def affordable(self, slots: int) -> int:
        """How many of these slots the reserve allows."""
        spend = self._spend
        return slots if not spend else max(0, min(slots, int(self.accounts.reserve * spend)))

    def for_policy(self, slots: int) -> int:
        """How many of these slots the policy may fill."""
        if not self.is_set or self._policy.follows_price:
            return slots
        return max(0, min(slots, int(self._thinned)))

    def charge(self, polls: int, baselines: int, requests: int) -> None:
        self._probes += polls + requests
        self._baselines += baselines
        self._thinned = max(self._thinned - polls, -float(self._columns.size))
        if spend := self._spend:
            reserve = max(0.0, self.accounts.reserve - (polls + baselines) / spend)
            # Requests leave half of the reserve, so that a flood of them stops no polling.
            self.accounts.reserve = max(reserve - requests / spend, min(reserve, DAY / 4))

    def observe(self, seen: Observation, previous: float) -> None:
        """Count the delay of the items that a probe found, unless an outage caused it."""
        if previous >= self._started and self._steady.delay:
            # A date outside the gap does not say when the item appeared.
            unknown = self._tick / 2 if seen.pinged else (seen.at - previous) / 2
            delay = sum(
                seen.at - date if date is not None and previous <= date <= seen.at else unknown
                for date in seen.published
            )
            self.accounts.count_items(len(seen.published), delay, self._steady.delay)

    def interval(self, demand: Numbers) -> Numbers:
        """The mean time between probes that a demand earns, before a target's own limits."""
        return self._affordable_scale / self._probe_ratio / (demand + 1e-12)

    def spending(self) -> Spending:
        columns, accounts = self._columns, self.accounts
        delay = self._steady.delay * accounts.delay_ratio() if columns.size else 0.0
        missed = self._binds is not Binding.DELAY_GOAL and delay > GOAL_TOLERANCE * (
            self._goal or math.inf
        )
        probes = accounts.recent_probes + self._probes + self._baselines
        left = int(np.count_nonzero(columns.untried[: columns.size]))
        return Spending(
            price=self._price if self.is_set else None,
            planned=self._steady.probes * self._probe_ratio if columns.size else 0.0,
            measured=probes / max(self._tick, accounts.recent_seconds + self._seconds),
            spend=self._spend,
            delay_goal=self._goal,
            expected_delay=delay or None,
            binds=self._binds,
            on_target=not (missed or self._overspent),
            baselines_left=left,
            baseline_seconds=self._baseline_seconds() if left else 0.0,
        )

    def _baseline_seconds(self) -> float:
        columns, size = self._columns, self._columns.size
        rows = columns.untried[:size].nonzero()[0]
        by_hosts = float(np.bincount(columns.host[rows], columns.host_gap[rows]).max())
        cap = self._policy.budget * self._share / self._tick
        return baseline_seconds(len(rows), cap, by_hosts, self._spend, self.accounts.reserve)

    def _review(self, now: float) -> None:
        columns = self._columns
        # One round of all the targets: no ratio means much over less.
        a_round = max(10 * self._tick, columns.size / (self._steady.probes or math.inf))
        window = self.accounts.window(2 * a_round)
        self._close_period(window)
        self._probe_ratio = self.accounts.probe_ratio(2 * a_round) if self.is_set else 1.0
        rates = self._demands.sober_rates()
        outlook = Outlook(columns, rates, self._tick, self._policy.random, self._goal)
        self._solve(outlook, window)
        self._total_demand = self._demands.total = (
            float(columns.demand[: columns.size].sum()) + 1e-12
        )
        self._review_after = window / (_REVIEWS if self.is_set else 3)
        self._policy.repriced(self._scale, self._affordable_scale > self._scale, now)

    def _close_period(self, window: float) -> None:
        accounts, columns, seconds = self.accounts, self._columns, self._seconds
        accounts.fade(seconds, window)
        accounts.recent_probes += self._probes + self._baselines
        accounts.recent_seconds += seconds
        # While baselines crowd out other probes, their number says nothing about the outlook.
        if self._steady.probes and self._baselines <= self._probes / 10:
            accounts.probes += self._probes / self._steady.probes
            accounts.seconds += seconds
        if spend := self._spend:
            debt = accounts.debt + (self._probes + self._baselines) / spend - seconds
            accounts.debt = min(max(DAY, columns.size / spend), max(-window / 2, debt))
        self._seconds, self._probes, self._baselines = 0.0, 0, 0

    def _solve(self, outlook: Outlook, window: float) -> None:
        scale, binds = outlook.least_scale, Binding.BUDGET
        if self._goal:
            wanted = self._goal * self.accounts.catching_up() / self.accounts.delay_ratio()
            scale, binds = outlook.scale_for_delay(wanted, self._scale), Binding.DELAY_GOAL
        self._overspent = False
        if spend := self._spend:
            wanted = spend * self.accounts.repayment(window) / self._probe_ratio
            most = outlook.total_demand / (LEAST_FREE * spend)
            if (least := outlook.scale_for_probes(wanted, self._scale, most)) >= scale:
                scale, binds = least, Binding.SPEND
            self._overspent = least == most and outlook.at(most).probes > 1.02 * spend
            self._refill = _REFILL * (outlook.at(most).probes / spend if self._overspent else 1.0)
        self._scale = affordable = scale

        cap = self._policy.budget * self._share / self._tick
        if outlook.at(scale).probes * self._probe_ratio > cap * 1.01:
            most = outlook.total_demand / (cap / 2)  # overdue targets take at most half
            wanted = cap / self._probe_ratio
            affordable = max(scale, outlook.scale_for_probes(wanted, self._affordable_scale, most))
            binds = Binding.MAX_INTERVAL if affordable == most else Binding.BUDGET
        elif self._overspent:
            binds = Binding.MAX_INTERVAL
        elif scale <= outlook.least_scale:
            binds = outlook.obstacle(scale)
        self._affordable_scale, self._binds = affordable, binds
        probes, delay = outlook.at(affordable)
        self._steady = Prospect(min(probes, cap / self._probe_ratio), delay)
        self._polls = outlook.at(scale).probes - outlook.pings
        # For the other policies: what one more probe would save, as delay falls with 1 ÷ spend.
        follows = self._policy.follows_price
        self._price = scale**2 / 2 if follows else outlook.items * delay / probes


def baseline_seconds(
    targets: int, cap: float, by_hosts: float, spend: float | None, reserve: float = DAY / 2
) -> float:
    """How long it takes to probe so many targets once, at `cap` probes a second or fewer."""
    # Past the reserve, they get what the other probes leave of its refill.
    by_spend = (targets / spend - reserve) / (_REFILL - LEAST_REPAYING) if spend else 0.0
    return max(targets / cap, by_hosts, by_spend)

"""Turn what a daemon has stored into input for the simulator and the planner."""

import math
import statistics
from dataclasses import dataclass, replace

from sqlalchemy import select

from monitor.errors import MonitorError
from monitor.scheduling.price.controller import baseline_seconds
from monitor.settings import Config, HostLimits
from monitor.simulation.simulator import Trace
from monitor.storage.migrate import NothingStored
from monitor.storage.reports import open_reports
from monitor.storage.rows import TargetState
from monitor.storage.tables import models
from monitor.target import Target
from monitor.times import DAY


@dataclass(frozen=True, slots=True)
class RatedTargets:
    """The configured targets that are neither paused nor failing, with a rate for each."""

    targets: list[Target]
    rates: list[float]
    limits: HostLimits
    guessed: int  # how many have no estimate yet, and are taken to be typical
    failing: int  # how many were left out for failing
    unprobed: list[Target]  # those with no baseline yet

    def baseline_seconds(self, budget_rate: float, spend: float | None) -> float:
        """How long the missing baselines will take. Both arguments are in probes a second."""
        loads = self.limits.loads((target.host, 1) for target in self.unprobed)
        by_host = (count * self.limits.of(host).gap for host, count in loads.items())
        return baseline_seconds(len(self.unprobed), budget_rate, max(by_host, default=0), spend)


async def read_history(database: str) -> Trace:
    async with open_reports(database) as reports:
        items, targets = await reports.history(), await reports.targets()
    if not items:
        raise MonitorError("no item has been detected yet, so there is no history to replay")
    definitions = [target.definition for target in targets]
    trace = Trace.of(items, silent=[each.name for each in definitions])
    promises = {each.name: each.mean_delay for each in definitions if each.mean_delay}
    return replace(trace, mean_delays=promises)


async def read_rated_targets(config: Config, priced: bool) -> RatedTargets:
    """Under a price there is an answer even before a first run: all targets are taken as alike."""
    states, have_model = await _read_states(config.database, optional=priced)
    active = [
        (target, states.get(target.name, TargetState()))
        for target in config.targets
        if not target.paused
    ]
    working = [(target, state) for target, state in active if not state.failures]
    rates = [_rate(target, state, config.policy) for target, state in working]
    if not (working if priced else any(rates)):
        raise MonitorError(
            "no rate has been learned yet: let `monitor run` probe each target twice"
        )
    guesses = [
        not (state.count or target.name in have_model or target.rate) for target, state in working
    ]
    pairs = list(zip(rates, guesses, strict=True))
    if not priced:
        typical = statistics.median(filter(None, rates))
    elif known := [rate for rate, is_guess in pairs if rate and not is_guess]:
        # Cap the rates that no item, date or setting supports: see `RateEstimator.capped_rates`.
        typical = statistics.fmean(map(math.sqrt, known)) ** 2
        rates = [min(rate, typical) if rate and is_guess else rate for rate, is_guess in pairs]
    else:  # all are taken to be alike, so any rate would do
        rates, typical = [None] * len(rates), 1 / DAY
    return RatedTargets(
        targets=[target for target, _ in working],
        rates=[rate or typical for rate in rates],
        limits=config.hosts,
        guessed=sum(not rate for rate in rates),
        failing=len(active) - len(working),
        unprobed=[target for target, state in working if state.last_success is None],
    )


async def _read_states(database: str, optional: bool) -> tuple[dict[str, TargetState], set[str]]:
    """Each stored target's state by name, and the names of those that have a model."""
    try:
        async with open_reports(database) as reports:
            stored = await reports.targets()
            have_model = {row[0] for row in await reports.rows(select(models.c.target_id))}
    except NothingStored:
        if optional:
            return {}, set()
        raise
    states = {report.definition.name: report.state for report in stored}
    return states, {report.definition.name for report in stored if report.id in have_model}


def _rate(target: Target, state: TargetState, policy: str) -> float | None:
    """The learned rate, or else the stated one.

    After only a baseline, `paced` has learned from its dates, but the other policies know nothing.
    """
    if state.watched or (policy == "paced" and state.last_success is not None):
        return state.rate
    return target.rate

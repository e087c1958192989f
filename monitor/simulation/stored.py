"""Turn what a daemon has stored into input for the simulator and the planner."""

import math
import os
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlalchemy import select

from monitor.errors import MonitorError
from monitor.scheduling.price.controller import baseline_seconds
from monitor.settings import Config
from monitor.simulation.planning import Planner
from monitor.simulation.trace import Trace
from monitor.storage.reports import open_reports
from monitor.storage.tables import models
from monitor.storage.values import TargetState
from monitor.target import Target

_UNKNOWN_RATE = 1 / 86400  # when no rate is known, only their being alike matters


@dataclass(frozen=True, slots=True)
class Estimates:
    """The configured targets that are not failing, with a rate for each."""

    targets: list[Target]
    rates: list[float]
    guessed: int  # how many have no estimate yet, and are taken to be typical
    failing: int
    untried: list[Target]  # those with no baseline yet

    @property
    def hosts(self) -> list[str]:
        return list(dict.fromkeys(target.host for target in self.targets))


async def read_history(database: str) -> Trace:
    async with open_reports(database) as reports:
        items, targets = await reports.history(), await reports.targets()
    if not items:
        raise MonitorError("no item has been detected yet, so there is no history to replay")
    return Trace.of(items, silent=[target.definition.name for target in targets])


async def read_estimates(config: Config, priced: bool) -> Estimates:
    """Under a price there is an answer even before a first run: all targets are taken as alike."""
    states, dated = await _read_states(config.database, may_be_new=priced)
    pairs = [
        (target, states.get(target.name, TargetState()))
        for target in config.targets
        if not target.paused
    ]
    working = [(target, state) for target, state in pairs if not state.failures]
    rates = [_rate(target, state, config.policy) for target, state in working]
    if priced:  # as in the daemon, a rate that rests on no item is not taken at its word
        founded = [state.count or target.name in dated or target.rate for target, state in working]
        known = [rate for rate, sound in zip(rates, founded, strict=True) if rate and sound]
        typical = statistics.fmean(map(math.sqrt, known)) ** 2 if known else _UNKNOWN_RATE
        rates = [
            rate if sound else min(rate, typical) if rate and known else None
            for rate, sound in zip(rates, founded, strict=True)
        ]
    else:
        known = [rate for rate in rates if rate]
        typical = statistics.median(known) if known else _UNKNOWN_RATE
    if not (working if priced else known):
        raise MonitorError(
            "no rate has been learned yet: let `monitor run` probe each target twice"
        )
    return Estimates(
        targets=[target for target, _ in working],
        rates=[rate or typical for rate in rates],
        guessed=sum(not rate for rate in rates),
        failing=len(pairs) - len(working),
        untried=[target for target, state in working if state.last_success is None],
    )


def time_for_baselines(
    estimates: Estimates, config: Config, cap: float, spend: float | None
) -> float:
    by_host = Counter(config.hosts.paced_as(target.host) for target in estimates.untried)
    slowest = max((count * config.hosts.of(host).gap for host, count in by_host.items()), default=0)
    return baseline_seconds(len(estimates.untried), cap, slowest, spend)


def planner_for(estimates: Estimates, config: Config, policy: str, tick: float) -> Planner:
    targets: Sequence[Target] = estimates.targets
    numbers = {host: number for number, host in enumerate(estimates.hosts)}
    return Planner(
        policy=policy,
        tick=tick,
        rates=np.array(estimates.rates),
        weights=np.array([target.weight for target in targets]),
        min_intervals=np.array([target.min_interval for target in targets]),
        max_intervals=np.array([target.max_interval for target in targets]),
        hosts=np.array([numbers[target.host] for target in targets]),
        host_gaps=np.array([config.hosts.of(host).gap for host in numbers]),
    )


async def _read_states(database: str, may_be_new: bool) -> tuple[dict[str, TargetState], set[str]]:
    """Each stored target's state by name, and the names of those whose items or dates are known."""
    path = database.removeprefix("sqlite:///")
    if may_be_new and path != database and not os.path.exists(path):
        return {}, set()
    async with open_reports(database) as reports:
        stored = await reports.targets()
        modelled = {row[0] for row in await reports.rows(select(models.c.target_id))}
    states = {report.definition.name: report.state for report in stored}
    return states, {report.definition.name for report in stored if report.id in modelled}


def _rate(target: Target, state: TargetState, policy: str) -> float | None:
    # After only a baseline, the paper's estimate is still its starting value; paced has the dates.
    if state.watched or (policy == "paced" and state.last_success is not None):
        return state.rate
    return target.rate

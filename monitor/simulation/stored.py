"""Turn what a daemon has stored into input for the simulator and the planner."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.errors import MonitorError
from monitor.settings import Config
from monitor.simulation.planning import Planner
from monitor.simulation.trace import Trace
from monitor.storage.reports import open_reports
from monitor.storage.values import TargetState
from monitor.target import Target


@dataclass(frozen=True, slots=True)
class Estimates:
    """The configured targets that are not failing, with a rate for each."""

    targets: list[Target]
    rates: list[float]
    guessed: int  # how many have no estimate yet, and are taken to be typical
    failing: int

    @property
    def hosts(self) -> list[str]:
        return list(dict.fromkeys(target.host for target in self.targets))


async def read_history(database: str) -> Trace:
    async with open_reports(database) as reports:
        items, targets = await reports.history(), await reports.targets()
    if not items:
        raise MonitorError("no item has been detected yet, so there is no history to replay")
    return Trace.of(items, silent=[target.definition.name for target in targets])


async def read_estimates(config: Config) -> Estimates:
    async with open_reports(config.database) as reports:
        states = {report.definition.name: report.state for report in await reports.targets()}
    pairs = [(target, states.get(target.name, TargetState())) for target in config.targets]
    working = [(target, state) for target, state in pairs if not state.failures]
    rates = [_rate(target, state, config.policy) for target, state in working]
    known = [rate for rate in rates if rate]
    if not known:
        raise MonitorError(
            "no rate has been learned yet: let `monitor run` probe each target twice"
        )
    typical = statistics.median(known)
    return Estimates(
        targets=[target for target, _ in working],
        rates=[rate or typical for rate in rates],
        guessed=len(rates) - len(known),
        failing=len(pairs) - len(working),
    )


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


def _rate(target: Target, state: TargetState, policy: str) -> float | None:
    # After only a baseline, the paper's estimate is still its starting value; paced has the dates.
    if state.watched or (policy == "paced" and state.last_success is not None):
        return state.rate
    return target.rate

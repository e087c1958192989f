"""The metrics that are read from the running daemon at each scrape.

Each replica reports its own targets and its own part of the budget, so sums over replicas hold.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from monitor.reporting.wording import REMEDIES
from monitor.scheduling import Binding, Snapshot
from monitor.scheduling.theory import lower_bound
from monitor.service.parts import Parts
from monitor.service.push import PushService
from monitor.target import TRAITS


class Gauges(Collector):
    def __init__(
        self, parts: Parts, push: PushService | None, unready: Callable[[], str | None]
    ) -> None:
        self._parts, self._push, self._unready = parts, push, unready

    def collect(self) -> Iterator[Metric]:
        parts, now = self._parts, self._parts.clock.now()
        snapshot = parts.targets.scheduler.snapshot(now)
        yield from _of_daemon(parts, ready=not self._unready())
        yield from _of_schedule(parts, snapshot)
        yield from _of_spending(parts)
        yield from _of_targets(parts, snapshot)
        yield from _of_outbox(parts, now)
        if self._push:
            yield from _of_websub(self._push)


def _of_daemon(parts: Parts, ready: bool) -> Iterator[Metric]:
    config, accepted = parts.targets.config, parts.reload_error is None
    budget = config.budget * parts.membership.share
    yield _gauge("budget", "Probes a tick: this replica's part of the budget.", budget)
    yield _gauge("tick_seconds", "The length of a tick.", config.tick)
    yield _gauge("probes_in_flight", "Probes that hold a slot now.", parts.prober.slots_held())
    yield _gauge("ready", "Whether probes can be made and stored.", ready)
    yield _gauge("shards", "Shards of hosts owned, of 256.", len(parts.membership.shards))
    meaning = "Whether the config file was accepted when last read."
    yield _gauge("config_last_reload_successful", meaning, accepted)
    failing = {task: cause is not None for task, cause in parts.task_errors().items()}
    yield _gauges("task_failing", "Whether a background task's last run failed.", "task", failing)


def _of_spending(parts: Parts) -> Iterator[Metric]:
    spending = parts.targets.scheduler.spending()
    measured, planned, delay = spending.measured, spending.planned, spending.expected_delay
    figures = (
        ("spend_probes_per_second", "Probes made lately.", measured),
        ("spend_planned_probes_per_second", "Probes that the schedule plans.", planned),
        ("spend_limit_probes_per_second", "This replica's part of `spend`.", spending.spend),
        ("delay_goal_seconds", "The configured `delay_goal`.", spending.delay_goal),
        ("expected_delay_seconds", "The mean delay that the plan gives.", delay),
        ("probe_price", "The item-seconds of delay that a probe must save.", spending.price),
        ("schedule_on_target", "Whether `spend` and the delays are kept.", spending.on_target),
    )
    yield from (_gauge(name, text, value) for name, text, value in figures if value is not None)
    binds = {limit.value: limit is spending.binds for limit in Binding}
    yield _gauges("schedule_binding", "1 for the limit that decides the delay.", "limit", binds)
    missed = parts.targets.scheduler.missed()
    counts = {limit: len(missed.get(Binding(limit), ())) for limit in REMEDIES}
    meaning = "Targets that miss their `mean_delay`, by the limit that binds."
    yield _gauges("targets_missing_delay", meaning, "limit", counts)


def _of_schedule(parts: Parts, snapshot: Snapshot) -> Iterator[Metric]:
    targets, config = parts.targets, parts.targets.config
    has_baseline = ~np.isnan(snapshot.last_success)
    rates = snapshot.rate[has_baseline] * config.tick
    # Not `snapshot.lower_bound`, which is for the whole budget and not this replica's part.
    budget = config.budget * parts.membership.share or config.budget
    meaning = "Items expected to be published and not yet detected."
    yield _gauge("undiscovered_items", meaning, snapshot.undiscovered)
    meaning = "The least mean number of undiscovered items that this budget allows at steady rates."
    yield _gauge("undiscovered_items_lower_bound", meaning, lower_bound(rates, budget))
    states = {
        "ok": int((has_baseline & ~snapshot.failing).sum()) - len(targets.down),
        "down": len(targets.down),
        "pending": int((~has_baseline & ~snapshot.failing).sum()),
        "failing": int(snapshot.failing.sum()),
        "paused": len(targets.by_name) - len(targets.by_id),
    }
    yield _gauges("targets", "Targets by state.", "state", states)


def _of_targets(parts: Parts, snapshot: Snapshot) -> Iterator[Metric]:
    # Report the oldest targets, so that series do not come and go between scrapes.
    rows = np.argsort(snapshot.keys, kind="stable")[: parts.targets.config.max_target_series]
    pi_hat = _by_target("pi_hat", "The paper's estimate of items a tick.")
    share = _by_target("probe_share", "The part of all probes that the policy gives it.")
    up = _by_target("up", "Whether its last probe succeeded, and a health target is up.")
    success = _by_target("last_success_timestamp_seconds", "When a probe last succeeded.")
    expiry = _by_target("certificate_expiry_timestamp_seconds", "When its certificate expires.")
    latency = _by_target("response_time_seconds", "How long a health target took to answer.")
    info = _labelled("target_info", "A target's group and kind.", "target", "group", "kind")
    for row in rows.tolist():
        active = parts.targets.by_id[snapshot.keys.item(row)]
        name, state = [active.target.name], active.state
        info.add_metric([*name, active.target.group, active.kind.value], 1)
        pi_hat.add_metric(name, snapshot.paper_rate.item(row) * parts.targets.config.tick)
        share.add_metric(name, snapshot.share.item(row) * parts.membership.share)
        if state.failures or state.last_success:
            up.add_metric(name, not state.failures and not state.down)
        if state.last_success:
            success.add_metric(name, state.last_success)
        if state.certificate_expires:
            expiry.add_metric(name, state.certificate_expires)
        if state.response_time is not None and TRAITS[active.kind].any_answer:
            latency.add_metric(name, state.response_time)
    yield from (pi_hat, share, up, success, expiry, latency, info)
    omitted = len(snapshot.keys) - len(rows)
    yield _gauge("target_series_omitted", "Targets with no series of their own.", omitted)


def _of_outbox(parts: Parts, now: float) -> Iterator[Metric]:
    depth = _labelled("outbox_depth", "Messages waiting.", "destination")
    age = _labelled("outbox_oldest_age_seconds", "How long the oldest has waited.", "destination")
    aside = _labelled("outbox_set_aside", "Messages that it keeps refusing.", "destination")
    sent = _counter("deliveries", "Messages delivered, and failed tries.", "destination", "outcome")
    for name, stats in parts.dispatcher.stats().items():
        depth.add_metric([name], stats.depth)
        age.add_metric([name], max(0.0, now - (stats.oldest_created or now)))
        aside.add_metric([name], stats.set_aside)
        sent.add_metric([name, "delivered"], stats.delivered)
        sent.add_metric([name, "failed"], stats.failed)
    yield from (depth, age, aside, sent)


def _of_websub(push: PushService) -> Iterator[Metric]:
    states = push.subscriber.counts()
    yield _gauges("websub_subscriptions", "This replica's subscriptions to hubs.", "state", states)
    pings = _counter("websub_pings", "Pings from hubs.", "result")
    for result, count in push.ping_counts.items():
        pings.add_metric([result.value], count)
    yield pings


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"monitor_{name}", meaning, float(value))


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    family = _labelled(name, meaning, label)
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _labelled(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"monitor_{name}", meaning, labels=labels)


def _counter(name: str, meaning: str, *labels: str) -> CounterMetricFamily:
    return CounterMetricFamily(f"monitor_{name}", meaning, labels=labels)


def _by_target(name: str, meaning: str) -> GaugeMetricFamily:
    return _labelled(f"target_{name}", meaning, "target")

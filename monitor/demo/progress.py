"""Compare what the daemon reports with what the publishers know. No I/O or clock."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Self

from prometheus_client.parser import text_string_to_metric_families

from monitor.demo.publishers import PUBLISHERS, ROWS, TICK
from monitor.scheduling import shares

WINDOW = 20.0  # shares and delay cover only these last seconds, which leaves out the cold start

_IDEAL = dict(zip(PUBLISHERS, shares([each.rate for each in PUBLISHERS]).tolist(), strict=True))


def probes_in_turn(delay: float) -> float:
    """Probes a second that polling in turn needs: an item waits for half a round."""
    return sum(not publisher.broken for publisher in PUBLISHERS) / (2 * delay)


@dataclass(frozen=True, slots=True)
class Sample:
    """Totals since the start."""

    elapsed: float
    requests: Mapping[str, int]
    webhooks: int
    rates: Mapping[str, float]  # π̃ in items a second, for targets that have answered
    items: float
    delay_sum: float

    @classmethod
    def of(cls, elapsed: float, metrics: str, requests: Mapping[str, int], webhooks: int) -> Self:
        families = text_string_to_metric_families(metrics)
        samples = [sample for family in families for sample in family.samples]

        def by_target(name: str) -> dict[str, float]:
            return {each.labels["target"]: each.value for each in samples if each.name == name}

        def total(name: str) -> float:
            return sum(each.value for each in samples if each.name == name)

        pi_hat = by_target("monitor_target_pi_hat")
        answered = by_target("monitor_target_last_success_timestamp_seconds")
        return cls(
            elapsed,
            dict(requests),
            webhooks,
            {name: pi_hat[name] / TICK for name in answered},
            total("monitor_detection_delay_seconds_count"),
            total("monitor_detection_delay_seconds_sum"),
        )


@dataclass(frozen=True, slots=True)
class ProgressRow:
    """Means over the publishers that share a row."""

    label: str
    broken: bool
    true_rate: float
    learned_rate: float | None
    share: float  # of the requests that the publishers got
    ideal_share: float


@dataclass(frozen=True, slots=True)
class Progress:
    elapsed: float
    rows: tuple[ProgressRow, ...]
    delay: float | None
    spend: float  # probes a second, over the same time as the delay
    probes: int
    items: int
    webhooks: int


class Tracker:
    def __init__(self) -> None:
        self._samples = deque([Sample(0.0, {}, 0, {}, 0.0, 0.0)])

    def add(self, sample: Sample) -> None:
        self._samples.append(sample)
        while self._samples[1].elapsed <= sample.elapsed - WINDOW:
            self._samples.popleft()

    def progress(self) -> Progress:
        old, new = self._samples[0], self._samples[-1]
        requests = {name: count - old.requests.get(name, 0) for name, count in new.requests.items()}
        items = new.items - old.items
        return Progress(
            new.elapsed,
            tuple(_row(label, new.rates, requests) for label in ROWS),
            (new.delay_sum - old.delay_sum) / items if items else None,
            sum(requests.values()) / ((new.elapsed - old.elapsed) or 1),
            sum(new.requests.values()),
            int(new.items),
            new.webhooks,
        )


def _row(label: str, rates: Mapping[str, float], requests: Mapping[str, int]) -> ProgressRow:
    publishers = ROWS[label]
    learned = [rates[publisher.name] for publisher in publishers if publisher.name in rates]
    probes = fmean(requests.get(publisher.name, 0) for publisher in publishers)
    return ProgressRow(
        label,
        any(publisher.broken for publisher in publishers),
        fmean(publisher.rate for publisher in publishers),
        fmean(learned) if learned else None,
        probes / (sum(requests.values()) or 1),
        fmean(_IDEAL[publisher] for publisher in publishers),
    )

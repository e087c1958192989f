"""Compare what the daemon reports with what the publishers know. No I/O or clock."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Self

from prometheus_client.parser import text_string_to_metric_families

from monitor.demo.publishers import PROMISED, PUBLISHERS, ROWS, TICK
from monitor.scheduling import shares

WINDOW = 20.0  # shares and delay cover only these last seconds, which leaves out the cold start

_SHARING = [each for each in PUBLISHERS if each is not PROMISED]
_IDEAL = dict(zip(_SHARING, shares([each.rate for each in _SHARING]).tolist(), strict=True))


def at_fixed_interval(delay: float) -> float:
    """Probes a second that one interval for all needs: an item waits for half of it."""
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
    promised_delay: float | None = None  # the mean for `PROMISED`

    @classmethod
    def of(cls, elapsed: float, metrics: str, requests: Mapping[str, int], webhooks: int) -> Self:
        families = text_string_to_metric_families(metrics)
        samples = [sample for family in families for sample in family.samples]

        def by_target(name: str) -> dict[str, float]:
            return {each.labels["target"]: each.value for each in samples if each.name == name}

        def delays(part: str, **labels: str) -> float:
            name = f"monitor_detection_delay_seconds_{part}"
            chosen = (each for each in samples if labels.items() <= each.labels.items())
            return sum(each.value for each in chosen if each.name == name)

        own_items = delays("count", group=PROMISED.group)
        pi_hat = by_target("monitor_target_pi_hat")
        answered = by_target("monitor_target_last_success_timestamp_seconds")
        return cls(
            elapsed,
            dict(requests),
            webhooks,
            {name: pi_hat[name] / TICK for name in answered},
            delays("count"),
            delays("sum"),
            delays("sum", group=PROMISED.group) / own_items if own_items else None,
        )


@dataclass(frozen=True, slots=True)
class ProgressRow:
    """Means over the publishers that share a row."""

    label: str
    broken: bool
    true_rate: float
    learned_rate: float | None
    share: float  # of the requests that the publishers got
    ideal_share: float | None  # None if it has a delay of its own


@dataclass(frozen=True, slots=True)
class Progress:
    elapsed: float
    rows: tuple[ProgressRow, ...]
    delay: float | None
    spend: float  # probes a second, over the same time as the delay
    probes: int
    items: int
    webhooks: int
    promised_delay: float | None  # since the start, as it has few items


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
            new.promised_delay,
        )


def _row(label: str, rates: Mapping[str, float], requests: Mapping[str, int]) -> ProgressRow:
    publishers = ROWS[label]
    learned = [rates[publisher.name] for publisher in publishers if publisher.name in rates]
    probes = fmean(requests.get(publisher.name, 0) for publisher in publishers)
    total = sum(requests.values()) or 1
    shared = 1 - requests.get(PROMISED.name, 0) / total
    return ProgressRow(
        label,
        any(publisher.broken for publisher in publishers),
        fmean(publisher.rate for publisher in publishers),
        fmean(learned) if learned else None,
        probes / total,
        None if PROMISED in publishers else shared * fmean(_IDEAL[each] for each in publishers),
    )

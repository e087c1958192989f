"""A target's items by minute of the week, and the weight that each shape has earned on them.

The forecast is the target's level times a mixture of *shapes*, each with a mean of 1. A new item
credits every shape with its part of the forecast for that moment (online EM), so a shape earns
weight only by predicting items that it had not seen. The minute of the hour is a second, small
mixture, which multiplies the smooth shapes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.columns import Floats
from monitor.scheduling.rates.model import Batch
from monitor.scheduling.rates.rhythm import DAYS, HOURS, KEPT_A_WEEK, MINUTES

DAY, WEEK = 1440, 10080  # minutes
QUARTER = 15  # the smooth shapes are tabled by the quarter of an hour

# The shapes. OWN are the target's items, folded on a period and blurred by a width (in minutes).
FLAT, POOLED, CYCLES = 0, 1, 2
OWN, EXACT_MINUTE, BURSTS = slice(3, 8), 7, slice(8, 10)
SHAPES = 10
OWN_PERIODS = np.array([DAY, DAY, WEEK, WEEK, DAY])
_OWN_WIDTHS = (100, 15, 180, 20, 0.01)
BURST_SECONDS = np.array([3600.0, 86400.0])  # how long an item makes another more likely
MINUTE_SHAPES = 3  # flat, pooled, and the target's own

_PRIOR_ITEMS = 4.0  # credited as the other targets' items were
_BORROWED_ITEMS = 4.0  # of the pooled week, in each of a target's own shapes
_MOST_CREDIT = 200.0  # older credit fades beyond this, so that the weights can still move
_MOST_CARRIED = 12.0
_MOST_ENTRIES, _ENTRIES_KEPT = 850, 700  # which keeps a model under 4 kB
_MANY_ENTRIES = 250
_CREDITED_AT_ONCE = 16

HEADER = np.dtype(
    [
        ("since", "<f8"),  # when the record begins
        ("latest", "<f8"),  # the latest item
        ("bursts", "<f4", len(BURST_SECONDS)),  # the items that still counted then
        ("credit", "<f4", SHAPES),
        ("minute_credit", "<f4", MINUTE_SHAPES),
    ]
)
ENTRY = np.dtype([("minute", "<u2"), ("items", "<f2")])
EMPTY = bytes(HEADER.itemsize)


def kernel(period: int, width: float) -> Floats:
    """A bell around minute 0 of each period, over a week, with a mean of 1."""
    distance = (np.arange(WEEK) + period // 2) % period - period // 2
    bell: Floats = np.exp(-np.minimum(50.0, (distance / width) ** 2 / 2))
    bell /= bell.mean()
    return bell


KERNELS = np.stack(list(map(kernel, OWN_PERIODS, _OWN_WIDTHS)), axis=1).astype(np.float32)


class Pool(NamedTuple):
    """What all targets have in common."""

    week: Floats = np.ones(WEEK // QUARTER)
    minutes: Floats = np.ones(60)
    # The weights that a target starts with.
    shapes: Floats = np.array([3, 3, 1, 1, 0.5, 1, 0.5, 0.25, 0.25, 0.25]) / 10.75
    minute_shapes: Floats = np.array([0.5, 0.25, 0.25])


def checked(history: bytes) -> bytes:
    """The history, or an empty one if it is missing or cut short."""
    size = len(history) - HEADER.itemsize
    return history if size >= 0 and size % ENTRY.itemsize == 0 else EMPTY


def weights(credit: NDArray[Any], prior: Floats) -> Floats:
    earned: Floats = credit + _PRIOR_ITEMS * prior
    earned /= earned.sum(axis=-1, keepdims=True)
    return earned


def belief(items: Any, span: Any) -> Floats:
    """How far each own shape rests on the target's items. Before a whole period, not at all."""
    believed: Floats = items / (items + _BORROWED_ITEMS) * (span >= 60 * OWN_PERIODS)
    return believed


def latest_item(history: bytes) -> float:
    return float(np.frombuffer(history, HEADER, 1)["latest"][0])


def sensitive(history: bytes) -> bool:
    """Whether one more item changes the forecast enough to plan again."""
    if len(history) < HEADER.itemsize + _MANY_ENTRIES * ENTRY.itemsize:
        return True
    credit = np.frombuffer(history, HEADER, 1)["credit"][0].tolist()
    return bool(sum(credit[BURSTS]) > sum(credit) / 20)


def begun(since: float, earlier_items: int = 0) -> bytes:
    """Of earlier items only the cycles are known, so that shape starts with credit for them."""
    header = np.zeros(1, HEADER)
    credit = min(_MOST_CARRIED, earlier_items / 10)
    header["credit"][0, CYCLES] = header["minute_credit"][0, -1] = credit
    header["since"] = header["latest"] = since
    return header.tobytes()


def credited(
    history: bytes, batches: Sequence[Batch], level: float, profile: NDArray[Any], pool: Pool
) -> bytes:
    """Credit the shapes for new items, which must not be in the history yet."""
    header = np.frombuffer(history, HEADER, 1).copy()
    since, latest, bursts, credit, minute_credit = header.tolist()[0]
    entries = np.frombuffer(history, ENTRY, offset=HEADER.itemsize)
    times, items = np.array(batches[-_CREDITED_AT_ONCE:]).T
    minute = (times // 60 % WEEK).astype(np.intp)
    of_hour = minute % 60

    by_minute = np.ones((len(times), MINUTE_SHAPES))
    by_minute[:, 1], by_minute[:, 2] = pool.minutes[of_hour], profile[MINUTES][of_hour]
    by_minute *= weights(minute_credit, pool.minute_shapes)
    minute_factor = by_minute.sum(axis=1, keepdims=True)

    counts = entries["items"].astype(np.float32)
    total = float(counts.sum())
    own = counts @ KERNELS.take(entries["minute"] - minute[:, None], axis=0) / (total or 1.0)
    pooled, believed = pool.week[minute // QUARTER], belief(total, times[0] - since)
    parts = np.ones((len(times), SHAPES))
    parts[:, POOLED] = pooled
    parts[:, CYCLES] = profile[DAYS][minute // DAY] * profile[HOURS][minute % DAY // 60]
    parts[:, OWN] = believed * own + (1 - believed) * pooled[:, None]
    parts[:, :EXACT_MINUTE] *= minute_factor
    fading = np.exp(np.minimum(0.0, latest - times)[:, None] / BURST_SECONDS)
    parts[:, BURSTS] = fading * (bursts / (BURST_SECONDS * level))
    parts *= weights(credit, pool.shapes)
    # Items of one minute are hardly separate evidence.
    parts *= (np.minimum(items, np.sqrt(items)) / parts.sum(axis=1))[:, None]

    kept = _MOST_CREDIT / max(_MOST_CREDIT, float(credit.sum()))
    header["credit"] = kept * credit + parts.sum(axis=0)
    smooth = parts[:, :EXACT_MINUTE].sum(axis=1)
    header["minute_credit"] = kept * minute_credit + smooth @ (by_minute / minute_factor)
    return header.tobytes() + history[HEADER.itemsize :]


def with_items(history: bytes, batches: Sequence[Batch]) -> bytes:
    header = np.frombuffer(history, HEADER, 1).copy()
    _, latest, bursts, _, _ = header.tolist()[0]
    stored = history[HEADER.itemsize :]
    new = np.array([(when // 60 % WEEK, min(items, 1000.0)) for when, items in batches], ENTRY)
    now = max(latest, batches[-1][0])
    bursts = bursts * np.exp((latest - now) / BURST_SECONDS)
    for when, items in batches[-_CREDITED_AT_ONCE:]:
        bursts += items * np.exp((when - now) / BURST_SECONDS)
    header["latest"], header["bursts"] = now, bursts

    entries = stored + new.tobytes()
    # Forgetting by whole weeks treats every minute of the week alike.
    weeks = now // (60 * WEEK) - latest // (60 * WEEK) if stored else 0
    if weeks or len(entries) > _MOST_ENTRIES * ENTRY.itemsize:
        table = np.frombuffer(entries, ENTRY).copy()
        table["items"][: -len(new)] *= KEPT_A_WEEK**weeks
        entries = (table if len(table) <= _MOST_ENTRIES else _thinned(table, now)).tobytes()
    return header.tobytes() + entries


def _thinned(entries: NDArray[Any], now: float) -> NDArray[Any]:
    """Fewer entries with the same distribution: its quantiles, at a phase that varies."""
    running = np.bincount(entries["minute"], entries["items"], WEEK).cumsum()
    each = running[-1] / _ENTRIES_KEPT
    phase = 0.001 + 0.998 * (now * 0.618034 % 1)
    minutes, counts = np.unique(
        running.searchsorted((np.arange(_ENTRIES_KEPT) + phase) * each), return_counts=True
    )
    thinned = np.empty(len(minutes), ENTRY)
    thinned["minute"], thinned["items"] = minutes, np.minimum(counts * each, 60_000.0)
    return thinned

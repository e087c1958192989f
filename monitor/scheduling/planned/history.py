"""A target's history: when in the week its items appeared, and which patterns predicted them.

The forecast is the target's level times a weighted mean of *shapes*. A shape is one guess at how
the rate varies with time, and has a mean of 1:

    FLAT      It does not vary.
    POOLED    It follows the week of all targets together.
    RHYTHM    It follows the hours and weekdays of the target's rhythm (`rates.rhythm`).
    OWN       It repeats the target's own items each day or each week, blurred more or less.
    BURSTS    It jumps after an item, and falls back over an hour or a day.

The weights are learned by online expectation-maximisation. Each new item is one unit of *credit*,
which the shapes share in proportion to their parts of the forecast for that moment. That is done
before the item enters the history, so a shape gains weight only by predicting unseen items.

A second, small mixture gives the pattern within the hour. It multiplies the smooth shapes, which
are all but the bursts and the exact minute.

A history is stored inside the model, as a `HEADER` and then any number of `ENTRY`s.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.scheduling.rates import rhythm
from monitor.scheduling.rates.model import Batch, history_of
from monitor.scheduling.rates.rhythm import BY_DAY, BY_HOUR, BY_MINUTE, DAY_MINUTES, WEEK_MINUTES
from monitor.scheduling.values import Floats
from monitor.times import DAY, HOUR

QUARTER = 15  # minutes; the smooth shapes have one value for each quarter of an hour
WEEK = 7 * DAY

# The index of each shape among the weights.
FLAT, POOLED, RHYTHM, OWN, BURSTS = 0, 1, 2, slice(3, 8), slice(8, 10)
_SHAPES = 10
# In minutes: the period of each own shape, and the standard deviation of its blur. The last one is
# not blurred, and so predicts an exact minute of the day.
_OWN_PERIODS = np.array([DAY_MINUTES, DAY_MINUTES, WEEK_MINUTES, WEEK_MINUTES, DAY_MINUTES])
_OWN_WIDTHS = (100, 15, 180, 20, 0.01)
_SMOOTH = slice(0, 7)
BURST_SECONDS = np.array([HOUR, DAY])  # the decay time of each burst shape
_MINUTE_SHAPES = 3  # within the hour: flat, pooled, and the target's rhythm

_PRIOR_CREDIT = 4.0  # a target starts with this much, divided as the other targets' credit is
_POOL_PRIOR_ITEMS = 4.0  # the pooled week counts as this many items in each own shape
_MOST_CREDIT = 200.0  # beyond this, older credit fades, so that the weights can still move
_MOST_STARTING_CREDIT = 12.0
_MOST_ENTRIES, _ENTRIES_KEPT = 850, 700  # these keep a model under 4 kB
_MANY_ENTRIES = 250
_NEWEST_BATCHES = 16  # of one probe, only these give credit and start bursts

HEADER = np.dtype(
    [
        ("since", "<f8"),  # when the history begins
        ("latest", "<f8"),  # the time of the latest item
        ("bursts", "<f4", len(BURST_SECONDS)),  # the items up to then, after each burst's decay
        ("credit", "<f4", _SHAPES),
        ("minute_credit", "<f4", _MINUTE_SHAPES),
    ]
)
ENTRY = np.dtype([("minute", "<u2"), ("items", "<f2")])  # at a minute of the week


class Pool(NamedTuple):
    """What all targets have in common. It serves as the prior of a target with few items."""

    week: Floats = np.ones(WEEK_MINUTES // QUARTER)  # the POOLED shape
    minutes: Floats = np.ones(60)  # the pooled pattern within the hour
    # The weights that a target starts with.
    shapes: Floats = np.array([3, 3, 1, 1, 0.5, 1, 0.5, 0.25, 0.25, 0.25]) / 10.75
    minute_shapes: Floats = np.array([0.5, 0.25, 0.25])


def kernel(period: int, width: float) -> Floats:
    """For each minute of a week, a bell curve around the start of each period. Its mean is 1."""
    distance = (np.arange(WEEK_MINUTES) + period // 2) % period - period // 2
    bell: Floats = np.exp(-np.minimum(50.0, (distance / width) ** 2 / 2))
    bell /= bell.mean()
    return bell


# What one item adds to each own shape (a column), so many minutes away from it (a row).
KERNELS = np.stack(list(map(kernel, _OWN_PERIODS, _OWN_WIDTHS)), axis=1).astype(np.float32)


@lru_cache(maxsize=256)  # for targets with no stored history, which ask at every plan
def new(since: float, earlier_items: int = 0) -> bytes:
    """A history with no entries. Only the rhythm knows the earlier items, so it gets credit."""
    header = np.zeros(1, HEADER)
    credit = min(_MOST_STARTING_CREDIT, earlier_items / 10)
    header["credit"][0, RHYTHM] = header["minute_credit"][0, -1] = credit
    header["since"] = header["latest"] = since
    return header.tobytes()


def stored_in(model: bytes | None) -> bytes | None:
    """The model's history, unless it is missing or cut short."""
    history = history_of(model)
    size = len(history) - HEADER.itemsize
    return history if size >= 0 and size % ENTRY.itemsize == 0 else None


def latest_item(history: bytes) -> float:
    return float(np.frombuffer(history, HEADER, 1)["latest"][0])


def new_item_matters(history: bytes) -> bool:
    """Whether one item changes the forecast much: it does if items are few, or come in bursts."""
    if len(history) < HEADER.itemsize + _MANY_ENTRIES * ENTRY.itemsize:
        return True
    credit = np.frombuffer(history, HEADER, 1)["credit"][0].tolist()
    return bool(sum(credit[BURSTS]) > sum(credit) / 20)


def weights(credit: NDArray[Any], prior: Floats) -> Floats:
    total: Floats = credit + _PRIOR_CREDIT * prior
    total /= total.sum(axis=-1, keepdims=True)
    return total


def own_part(items: Any, seconds: Any) -> Floats:
    """The part of each own shape that comes from the target's items, and not from the pooled week.

    It is 0 until the history, which is `seconds` long, covers a whole period of that shape.
    """
    part: Floats = items / (items + _POOL_PRIOR_ITEMS) * (seconds >= 60 * _OWN_PERIODS)
    return part


def with_credit(
    history: bytes, batches: Sequence[Batch], level: float, profile: NDArray[Any], pool: Pool
) -> bytes:
    """Credit the shapes for new items, which must not be in the history yet."""
    header = np.frombuffer(history, HEADER, 1).copy()
    since, latest, bursts, credit, minute_credit = header.tolist()[0]
    entries = np.frombuffer(history, ENTRY, offset=HEADER.itemsize)
    times, items = np.array(batches[-_NEWEST_BATCHES:]).T
    minute = (times // 60 % WEEK_MINUTES).astype(np.intp)
    of_hour = minute % 60

    # Both tables have a row for each batch, and hold each shape's part of the forecast for it.
    minute_parts = np.ones((len(times), _MINUTE_SHAPES))
    minute_parts[:, 1], minute_parts[:, 2] = pool.minutes[of_hour], profile[BY_MINUTE][of_hour]
    minute_parts *= weights(minute_credit, pool.minute_shapes)
    minute_factor = minute_parts.sum(axis=1, keepdims=True)

    counts = entries["items"].astype(np.float32)
    total = float(counts.sum())
    own = counts @ KERNELS.take(entries["minute"] - minute[:, None], axis=0) / (total or 1.0)
    pooled, from_own = pool.week[minute // QUARTER], own_part(total, times[0] - since)
    weekday, hour = minute // DAY_MINUTES, minute % DAY_MINUTES // 60
    parts = np.ones((len(times), _SHAPES))
    parts[:, POOLED] = pooled
    parts[:, RHYTHM] = profile[BY_DAY][weekday] * profile[BY_HOUR][hour]
    parts[:, OWN] = from_own * own + (1 - from_own) * pooled[:, None]
    parts[:, _SMOOTH] *= minute_factor
    decay = np.exp(np.minimum(0.0, latest - times)[:, None] / BURST_SECONDS)
    parts[:, BURSTS] = decay * (bursts / (BURST_SECONDS * level))
    parts *= weights(credit, pool.shapes)

    # Turn the parts into credit. Items of one minute are not independent, so n of them give √n.
    parts *= (np.minimum(items, np.sqrt(items)) / parts.sum(axis=1))[:, None]
    kept = _MOST_CREDIT / max(_MOST_CREDIT, float(credit.sum()))
    header["credit"] = kept * credit + parts.sum(axis=0)
    smooth_credit = parts[:, _SMOOTH].sum(axis=1)
    header["minute_credit"] = kept * minute_credit + smooth_credit @ (minute_parts / minute_factor)
    return header.tobytes() + history[HEADER.itemsize :]


def with_items(history: bytes, batches: Sequence[Batch]) -> bytes:
    """Add an entry for each batch, and update the bursts."""
    header = np.frombuffer(history, HEADER, 1).copy()
    _, latest, bursts, _, _ = header.tolist()[0]
    now = max(latest, batches[-1][0])
    bursts = bursts * np.exp((latest - now) / BURST_SECONDS)
    for when, items in batches[-_NEWEST_BATCHES:]:
        bursts += items * np.exp((when - now) / BURST_SECONDS)
    header["latest"], header["bursts"] = now, bursts

    old = history[HEADER.itemsize :]
    added = [(when // 60 % WEEK_MINUTES, min(items, 1000.0)) for when, items in batches]
    entries = old + np.array(added, ENTRY).tobytes()
    # Decay is applied once a week, so that it affects every minute of the week alike.
    weeks = now // WEEK - latest // WEEK if old else 0
    if weeks or len(entries) > _MOST_ENTRIES * ENTRY.itemsize:
        table = np.frombuffer(entries, ENTRY).copy()
        table["items"][: -len(added)] *= rhythm.WEEKLY_DECAY**weeks
        entries = (table if len(table) <= _MOST_ENTRIES else _resampled(table, now)).tobytes()
    return header.tobytes() + entries


def _resampled(entries: NDArray[Any], now: float) -> NDArray[Any]:
    """Fewer entries with the same distribution over the week: evenly spaced quantiles of it."""
    cumulative = np.bincount(entries["minute"], entries["items"], WEEK_MINUTES).cumsum()
    step = cumulative[-1] / _ENTRIES_KEPT
    phase = 0.001 + 0.998 * (now * 0.618034 % 1)  # it varies, so that no minute is always favoured
    quantiles = cumulative.searchsorted((np.arange(_ENTRIES_KEPT) + phase) * step)
    minutes, counts = np.unique(quantiles, return_counts=True)
    kept = np.empty(len(minutes), ENTRY)
    kept["minute"], kept["items"] = minutes, np.minimum(counts * step, 60_000.0)  # fits a float16
    return kept

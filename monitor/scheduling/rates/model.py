"""Read and update `Learned.model`: the bytes that store a target's level and rhythm.

    version 1   the version byte, the `Level`, the minute of the latest item, the rhythm's tally
    version 2   the same, followed by a `PingRecord` and the bytes of a `planned.history`
    version 3   as version 2, with a `DelayRecord` before the history

A model has the lowest version that holds its parts. Bytes of any other version are ignored, and the
model starts again from `Learned.count`. Only new items change a model, so an empty probe has none
to store.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple, TypeGuard

import numpy as np

from monitor.scheduling.rates.level import Level, rate_at
from monitor.scheduling.rates.push import PingRecord
from monitor.scheduling.rates.rhythm import BY_HOUR, TALLY_SIZE, add_to_tally, fit_profiles
from monitor.scheduling.values import Floats, Learned, Observation
from monitor.times import DAY

Batch = tuple[float, float]  # an instant, and the number of items that appeared then

# The fractional parts of its multiples spread evenly over [0, 1), with no need for an RNG.
GOLDEN_FRACTION = (5**0.5 - 1) / 2

_VERSION_1 = struct.Struct(f"<B2d9fq{TALLY_SIZE}f")
_RECORD = struct.Struct("<2f")
_DELAYS_OFFSET = _VERSION_1.size + _RECORD.size
_HISTORY_OFFSETS = {2: _DELAYS_OFFSET, 3: _DELAYS_OFFSET + _RECORD.size}  # by version
# Two quicker ways to read parts of `_VERSION_1`: one model's level, and many models' tallies.
_LEVEL = struct.Struct("<x2d9f")
_TALLIES = np.dtype(
    {
        "names": ["start", "at", "tally"],
        "formats": ["<f8", "<f8", ("<f4", TALLY_SIZE)],
        "offsets": [1, 9, _VERSION_1.size - 4 * TALLY_SIZE],
    }
)

_BASELINE_DATES = 200  # only the newest are read
_UNDATED_BATCHES = 4  # the undated items of one probe are spread over at most this many instants
_MOST_UNSEEN = 10.0  # items that are guessed to have scrolled off, for each one that was seen


class DelayRecord(NamedTuple):
    """How soon the plans of a target with a `mean_delay` found its recent items."""

    delays: float = 0.0  # their sum, each divided by half the steady interval of its plan
    items: float = 0.0


def readable(model: bytes | None) -> TypeGuard[bytes]:
    if not model:
        return False
    if model[0] == 1:
        return len(model) == _VERSION_1.size
    return model[0] in _HISTORY_OFFSETS and len(model) >= _HISTORY_OFFSETS[model[0]]


def level_of(learned: Learned) -> Level:
    if readable(learned.model):
        return Level._make(_LEVEL.unpack_from(learned.model))
    return Level.steady(learned.count, learned.watched)


def rate_of(learned: Learned, tick: float) -> float:
    """The level as of the last probe. Every probe calls this, so it avoids building a `Level`."""
    if readable(learned.model):
        return rate_at(_LEVEL.unpack_from(learned.model), learned.watched, tick)
    return rate_at(level_of(learned), learned.watched, tick)


def profiles_of(models: Sequence[bytes]) -> Floats:
    """The models must be readable."""
    fields = np.frombuffer(b"".join([model[: _VERSION_1.size] for model in models]), _TALLIES)
    return fit_profiles(fields["tally"], fields["at"] - fields["start"])


def rhythm(model: bytes | None) -> tuple[float, ...]:
    """The multiplier of each hour of the day (UTC) as `paced` uses it. Their mean is 1."""
    if not readable(model):
        return (1.0,) * 24
    return tuple(profiles_of([model])[0, BY_HOUR].tolist())


def pings_of(model: bytes | None) -> PingRecord:
    if readable(model) and model[0] >= 2:
        return PingRecord._make(_RECORD.unpack_from(model, _VERSION_1.size))
    return PingRecord()


def delays_of(model: bytes | None) -> DelayRecord:
    if readable(model) and model[0] >= 3:
        return DelayRecord._make(_RECORD.unpack_from(model, _DELAYS_OFFSET))
    return DelayRecord()


def history_of(model: bytes | None) -> bytes:
    return model[_HISTORY_OFFSETS[model[0]] :] if readable(model) and model[0] >= 2 else b""


def extended(
    model: bytes,
    pings: PingRecord | None = None,
    delays: DelayRecord | None = None,
    history: bytes | None = None,
) -> bytes:
    """The model with these parts in place of its own."""
    records, delays = _RECORD.pack(*pings or pings_of(model)), delays or delays_of(model)
    if delays.items:
        records += _RECORD.pack(*delays)
    version = b"\x03" if delays.items else b"\x02"
    return b"".join((version, model[1 : _VERSION_1.size], records, history or history_of(model)))


def updated(old: Learned, seen: Observation, tick: float) -> bytes | None:
    """The model after a successful probe: the same object if the probe found nothing."""
    if old.last_success is None:
        return _from_baseline(seen, tick) or old.model
    if not seen.published:
        return old.model
    # The instant at which the target's own time (see `level`) was zero.
    origin = seen.at - max(0.0, seen.at - old.last_success) - old.watched
    return _with_items(old.model, level_of(old), batches_of(old, seen), origin, tick)


def total_delay(previous: float, seen: Observation, tick: float) -> float:
    """The sum of the delays of a probe's items, if the probe before it was at `previous`."""
    # A date that is not between the two probes does not say when the item appeared.
    assumed = tick / 2 if seen.pinged else (seen.at - previous) / 2
    return sum(
        seen.at - date if date is not None and previous <= date <= seen.at else assumed
        for date in seen.published
    )


def batches_of(old: Learned, seen: Observation) -> list[Batch]:
    """When a probe's items appeared, in order of time. For a baseline, the dates of its entries."""
    if old.last_success is None:
        return _by_minute(_baseline_dates(seen))
    interval = max(0.0, seen.at - old.last_success)
    dates = sorted([min(date, seen.at) for date in seen.published if date is not None])
    batches = _by_minute(dates)
    undated: float = len(seen.published) - len(dates)
    undated_until = seen.at
    if seen.overflowed:
        # The document covers only the end of the interval (taken as half, if dates are missing).
        # Guess that items came at the same rate before that, and add them as undated ones.
        covered = seen.at - dates[0] if dates and not undated else interval / 2
        if covered < interval:
            unseen_per_item = min(_MOST_UNSEEN, (interval - covered) / max(covered, 1.0))
            undated_until -= 0.0 if undated else covered
            undated += unseen_per_item * (len(seen.published) - 1)
    if undated:
        # Spread them evenly, at a phase that differs each time, so that they form no false rhythm.
        length = interval - (seen.at - undated_until)
        count = max(1, min(_UNDATED_BATCHES, int(undated), int(length // 60)))
        step, phase = length / count, (old.count + 1) * GOLDEN_FRACTION % 1
        batches += [(undated_until - step * (k + phase), undated / count) for k in range(count)]
        batches.sort()
    return batches


def _from_baseline(seen: Observation, tick: float) -> bytes | None:
    """Learn from the dates in a baseline, as if the target had been watched since the oldest."""
    dates = _baseline_dates(seen)
    # If all entries share one recent date, it only says when the document was generated.
    if not dates or (dates[0] == dates[-1] and seen.at - dates[0] < DAY):
        return None
    start = dates[0] - seen.at
    later = _by_minute([date for date in dates if date > dates[0]])
    return _with_items(None, Level(start, start), later, seen.at, tick)


def _baseline_dates(seen: Observation) -> list[float]:
    return sorted(date for date in seen.history if 0 < date <= seen.at)[-_BASELINE_DATES:]


def _by_minute(dates: Sequence[float]) -> list[Batch]:
    """Join the sorted dates of each minute into one batch."""
    batches: list[Batch] = []
    for date in dates:
        if batches and date // 60 == batches[-1][0] // 60:
            batches[-1] = (date, batches[-1][1] + 1)
        else:
            batches.append((date, 1))
    return batches


def _with_items(
    model: bytes | None, level: Level, batches: Sequence[Batch], origin: float, tick: float
) -> bytes:
    """Add the batches to `level` and to the model's tally, or else to a new model's."""
    if readable(model):
        minute, *tally = _VERSION_1.unpack_from(model)[1 + len(Level._fields) :]
    else:
        model, minute, tally = b"\x01", int((origin + level.at) // 60), [0.0] * TALLY_SIZE
    for when, items in batches:
        level = level.after(items, when - origin, tick)
        previous, minute = minute, int(when // 60)
        add_to_tally(tally, previous, minute, items)
    return _VERSION_1.pack(model[0], *level, minute, *tally) + model[_VERSION_1.size :]

"""A target's level and rhythm as the bytes of `Learned.model`. Only new items change them.

Version 1 is the level and the tally of `cycles`. Version 2 follows them with a record of pings and
the bytes of a `history`, and is written only for a target that has one of those.

Bytes of another version are ignored, and the model starts again from the paper's count.
"""

import struct
from collections.abc import Sequence
from typing import TypeGuard

import numpy as np

from monitor.scheduling.columns import Floats
from monitor.scheduling.rates import rhythm as cycles
from monitor.scheduling.rates.level import Level, rate_at
from monitor.scheduling.rates.push import PingRecord
from monitor.scheduling.types import Learned, Observation

_LEVEL = struct.Struct("<x2d9f")
_WHOLE = struct.Struct(f"<B2d9fq{cycles.TALLY_SIZE}f")  # the `q` is the latest item's minute
_PINGS = struct.Struct("<2f")
_HISTORY_AT = _WHOLE.size + _PINGS.size
_TALLY_AT = 2 + len(Level._fields)
_ARRAY = np.dtype(
    {
        "names": ["start", "at", "tally"],
        "formats": ["<f8", "<f8", ("<f4", cycles.TALLY_SIZE)],
        "offsets": [1, 9, _WHOLE.size - 4 * cycles.TALLY_SIZE],
    }
)

_DATES_READ = 200  # of a baseline, the newest
_UNDATED_PLACES = 4
_GOLDEN = (5**0.5 - 1) / 2
_LARGEST_GUESS = 10.0  # items that scrolled off, for each one seen

Batch = tuple[float, float]  # when, and how many items


def readable(model: bytes | None) -> TypeGuard[bytes]:
    if not model:
        return False
    return (
        len(model) == _WHOLE.size if model[0] == 1 else model[0] == 2 and len(model) >= _HISTORY_AT
    )


def pings_of(model: bytes | None) -> PingRecord:
    if readable(model) and model[0] == 2:
        return PingRecord._make(_PINGS.unpack_from(model, _WHOLE.size))
    return PingRecord()


def history_of(model: bytes | None) -> bytes:
    return model[_HISTORY_AT:] if readable(model) else b""


def extended(model: bytes, pings: PingRecord, history: bytes) -> bytes:
    return b"".join((b"\x02", model[1 : _WHOLE.size], _PINGS.pack(*pings), history))


def level_of(learned: Learned) -> Level:
    if readable(learned.model):
        return Level._make(_LEVEL.unpack_from(learned.model))
    return Level.steady(learned.count, learned.watched)


def rate_of(learned: Learned, tick: float) -> float:
    """The level now. Every probe asks for it, so the common case builds no `Level`."""
    if readable(learned.model):
        return rate_at(_LEVEL.unpack_from(learned.model), learned.watched, tick)
    return rate_at(level_of(learned), learned.watched, tick)


def profiles_of(models: Sequence[bytes]) -> Floats:
    """A row of multipliers for each readable model: see `cycles`."""
    fields = np.frombuffer(b"".join([model[: _WHOLE.size] for model in models]), _ARRAY)
    return cycles.profiles(fields["tally"], fields["at"] - fields["start"])


def rhythm(model: bytes | None) -> tuple[float, ...]:
    """The multiplier of each hour of the day (UTC) as `paced` uses it. Their mean is 1."""
    if not readable(model):
        return (1.0,) * 24
    return tuple(profiles_of([model])[0, cycles.HOURS].tolist())


def updated(old: Learned, seen: Observation, tick: float) -> bytes | None:
    """The model after a successful probe: the same object if the probe found nothing."""
    if old.last_success is None:
        return _warm_start(seen, tick) or old.model
    if not seen.published:
        return old.model
    gap = max(0.0, seen.at - old.last_success)
    batches = batches_of(old, seen)
    # The instant at which the target's own time was zero, had it been watched without a break.
    origin = seen.at - gap - old.watched
    if readable(old.model):
        fields = _WHOLE.unpack_from(old.model)
        level = Level._make(fields[1 : _TALLY_AT - 1])
        core = _packed(level, fields[_TALLY_AT - 1], fields[_TALLY_AT:], batches, origin, tick)
        return old.model[:1] + core[1:] + old.model[_WHOLE.size :]
    return _begun(level_of(old), batches, origin, tick)


def _warm_start(seen: Observation, tick: float) -> bytes | None:
    """Learn from the dates in a baseline as if the target had been watched since the oldest."""
    dates = _baseline_dates(seen)
    # If all entries share one recent date, that is only when the document was generated.
    if not dates or (dates[0] == dates[-1] and seen.at - dates[0] < 86400):
        return None
    start = dates[0] - seen.at
    later = _by_minute([date for date in dates if date > dates[0]])
    return _begun(Level(start, start), later, seen.at, tick)


def _baseline_dates(seen: Observation) -> list[float]:
    return sorted(date for date in seen.history if 0 < date <= seen.at)[-_DATES_READ:]


def batches_of(old: Learned, seen: Observation) -> list[Batch]:
    """A probe's items, or the dates in a baseline, in order of time."""
    if old.last_success is None:
        return _by_minute(_baseline_dates(seen))
    gap, count = max(0.0, seen.at - old.last_success), old.count
    dates = sorted([min(date, seen.at) for date in seen.published if date is not None])
    batches = _by_minute(dates)
    undated: float = len(seen.published) - len(dates)
    unseen_until = seen.at
    if seen.overflowed:
        # Guess that the rest of the gap was like the part which the document still covers.
        covered = seen.at - dates[0] if dates and not undated else gap / 2
        if covered < gap:
            guess = min(_LARGEST_GUESS, (gap - covered) / max(covered, 1.0))
            unseen_until -= 0.0 if undated else covered
            undated += guess * (len(seen.published) - 1)
    if undated:
        # Scatter them over the gap, differently each time, so that they suggest no false minute.
        length = gap - (seen.at - unseen_until)
        places = max(1, min(_UNDATED_PLACES, int(undated), int(length // 60)))
        step, phase = length / places, (count + 1) * _GOLDEN % 1
        batches += [(unseen_until - step * (k + phase), undated / places) for k in range(places)]
        batches.sort()
    return batches


def _by_minute(dates: Sequence[float]) -> list[Batch]:
    batches: list[Batch] = []
    for date in dates:
        if batches and date // 60 == batches[-1][0] // 60:
            batches[-1] = (date, batches[-1][1] + 1)
        else:
            batches.append((date, 1))
    return batches


def _begun(level: Level, batches: Sequence[Batch], origin: float, tick: float) -> bytes:
    minute = int((origin + level.at) // 60)
    return _packed(level, minute, (0.0,) * cycles.TALLY_SIZE, batches, origin, tick)


def _packed(
    level: Level,
    minute: int,
    counts: Sequence[float],
    batches: Sequence[Batch],
    origin: float,
    tick: float,
) -> bytes:
    tally = list(counts)
    for when, items in batches:
        level = level.after(items, when - origin, tick)
        previous, minute = minute, int(when // 60)
        cycles.record(tally, previous, minute, items)
    return _WHOLE.pack(1, *level, minute, *tally)

"""A target's level and rhythm as the bytes of `Learned.model`. Only new items change them.

Bytes of another version are ignored, and the model starts again from the paper's count.
"""

import struct
from collections.abc import Sequence
from typing import TypeGuard

import numpy as np

from monitor.scheduling import cycles
from monitor.scheduling.columns import Floats
from monitor.scheduling.level import Level
from monitor.scheduling.values import Learned, Observation

_VERSION = 1
_LEVEL = struct.Struct("<x2d9f")
_WHOLE = struct.Struct(f"<B2d9fq{cycles.TALLY_SIZE}f")  # the `q` is the latest item's minute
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
    return model is not None and len(model) == _WHOLE.size and model[0] == _VERSION


def level_of(learned: Learned) -> Level:
    if readable(learned.model):
        return Level._make(_LEVEL.unpack_from(learned.model))
    return Level.steady(learned.count, learned.watched)


def profiles_of(models: Sequence[bytes]) -> Floats:
    """A row of multipliers for each readable model: see `cycles`."""
    fields = np.frombuffer(b"".join(models), _ARRAY)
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
    batches = _batches(seen, gap, old.count)
    # The instant at which the target's own time was zero, had it been watched without a break.
    origin = seen.at - gap - old.watched
    if readable(old.model):
        fields = _WHOLE.unpack(old.model)
        level = Level._make(fields[1 : _TALLY_AT - 1])
        return _packed(level, fields[_TALLY_AT - 1], fields[_TALLY_AT:], batches, origin, tick)
    return _begun(level_of(old), batches, origin, tick)


def _warm_start(seen: Observation, tick: float) -> bytes | None:
    """Learn from the dates in a baseline as if the target had been watched since the oldest."""
    dates = sorted(date for date in seen.history if 0 < date <= seen.at)[-_DATES_READ:]
    # One fresh date on everything is when the document was generated.
    if not dates or (dates[0] == dates[-1] and seen.at - dates[0] < 86400):
        return None
    start = dates[0] - seen.at
    later = _by_minute([date for date in dates if date > dates[0]])
    return _begun(Level(start, start), later, seen.at, tick)


def _batches(seen: Observation, gap: float, count: int) -> list[Batch]:
    """A probe's items in order of time."""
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
    return _WHOLE.pack(_VERSION, *level, minute, *tally)

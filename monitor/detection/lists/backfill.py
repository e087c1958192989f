"""Tell the old entries that a feed shows late from news.

An unseen entry is back-fill when it is older than everything in the baseline, and is not listed
where new entries arrive. Neither alone is enough: publishers back-date new entries, and list them
out of order.
"""

import math
from collections.abc import Sequence
from operator import gt, lt

from monitor.detection.formats.dates import Quality, Stamp
from monitor.detection.lists.identity.seen import Horizon

_DAY = 86400.0
# How much older than its entry a date of each quality can be.
_DOUBT = {
    Quality.EXACT: 3600.0,
    Quality.TARGET_ZONE: 3600.0,
    Quality.NO_ZONE: _DAY,
    Quality.AMBIGUOUS_ZONE: _DAY,
    Quality.DATE_ONLY: 2 * _DAY,
    Quality.AMBIGUOUS_DAY: 366 * _DAY,
}


def with_baseline(horizon: Horizon, stamps: Sequence[Stamp]) -> Horizon:
    """The horizon once entries with these dates, in the feed's order, are part of the baseline."""
    instants = _instants(stamps)
    order = _order(instants)
    oldest = min([horizon.oldest, *instants])
    return Horizon(horizon.began, oldest, horizon.order if order is None else order)


def after_upgrade(known: Sequence[Stamp], last_success: float) -> Horizon:
    """The first release kept no dates, so the known entries stand in for the baseline."""
    horizon = with_baseline(Horizon(last_success), known)
    if math.isinf(horizon.oldest):
        return horizon._replace(oldest=last_success - 30 * _DAY)
    return horizon


def is_old(horizon: Horizon, stamp: Stamp) -> bool:
    instant = _instant(stamp)
    if instant is None:
        return False
    if horizon.oldest <= horizon.began and stamp.quality is not Quality.AMBIGUOUS_DAY:
        return instant < horizon.oldest
    # The baseline had no past dates to compare with: it was empty, or it listed coming events.
    return instant < horizon.oldest and instant + _DOUBT[stamp.quality] < horizon.began


def find(horizon: Horizon, stamps: Sequence[Stamp], unseen: set[int]) -> set[int]:
    """Which of the unseen entries are back-fill. Entries are given by their places in the feed."""
    old = {place for place in unseen if is_old(horizon, stamps[place])}
    if len(stamps) == 1:
        return set()  # a feed of one entry has no other place for a new one
    known = [place for place in range(len(stamps)) if place not in unseen]
    anchors = known or [place for place in range(len(stamps)) if place not in old]
    if not anchors or (not known and math.isinf(horizon.oldest)):
        return old
    order = _order(_instants([stamps[place] for place in anchors]))
    if order is None:
        order = 1 if len(old) > 1 and _order(_instants(stamps)) == 1 else horizon.order
    elif len(anchors) == 2 and order != horizon.order:
        order = 0  # one re-dated entry is enough to make it seem so
    # New entries arrive beyond the newest one, which may itself be listed after pinned ones.
    newest = max(_instant(stamps[place]) or 0.0 for place in anchors)
    peaks = [place for place in anchors if (_instant(stamps[place]) or 0.0) == newest]
    top = peaks[0] if order <= 0 else 0
    bottom = peaks[-1] if order > 0 else len(stamps)
    if order == 0:
        bottom = anchors[-1]
    return {place for place in old if top <= place <= bottom}


def _instant(stamp: Stamp) -> float | None:
    """None too for the start of 1970, which software writes when it has no date."""
    return None if stamp.instant is None or abs(stamp.instant) < _DAY else stamp.instant


def _instants(stamps: Sequence[Stamp]) -> list[float]:
    return [instant for instant, _ in stamps if instant is not None and abs(instant) >= _DAY]


def _order(instants: list[float]) -> int | None:
    """As `Horizon.order`, or None when the dates do not show it."""
    rises = sum(map(lt, instants, instants[1:]))
    falls = sum(map(gt, instants, instants[1:]))
    if not rises and not falls:
        return None
    return -1 if falls >= 3 * rises else 1 if rises >= 3 * falls else 0

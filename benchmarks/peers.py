"""The polling rules of two feed readers, written again from their descriptions below.

These are the rules, not the programs. Each probes exactly when a feed is due, with no budget, and
starts each feed at a random time of the first day: a shared phase would tie all daily polls to one
hour.
"""

from bisect import bisect_left, bisect_right

import numpy as np

from monitor.times import DAY, HOUR, MINUTE


def miniflux(times, known, now):
    """`entry_frequency`: the mean gap between the last week's entries, from 5 minutes to a day."""
    first = bisect_left(times, now - 7 * DAY, 0, known)
    if known - first < 2:
        return DAY
    gap = (times[known - 1] - times[first]) / (known - first - 1)
    return min(DAY, max(5 * MINUTE, gap))


def commafeed(times, known, now):
    """By the newest entry's age; if under a week, half the mean gap of the last 20 entries."""
    age = now - times[known - 1] if known else np.inf
    for days, hours in ((30, 4), (14, 2), (7, 1)):
        if age >= days * DAY:
            return hours * HOUR
    if known == 1:
        return 4 * HOUR
    first = max(0, known - 20)
    gap = (times[known - 1] - times[first]) / (known - first - 1)
    return min(HOUR, max(5 * MINUTE, gap / 2))


RULES = {"Miniflux": miniflux, "CommaFeed": commafeed}


def poll(trace, rule, rng):
    """The instants of each target's probes. A rule reads only the `known` items found so far."""
    probes = []
    for times in trace.times:
        own, now = [], trace.start + rng.uniform(0, DAY)
        while now <= trace.end:
            own.append(now)
            now += rule(times, bisect_right(times, now), now)
        probes.append(np.array(own))
    return probes

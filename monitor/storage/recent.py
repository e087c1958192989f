"""A target's last few probes, packed into one column because every probe rewrites it."""

import struct
from typing import NamedTuple

KEPT = 10
_PROBE = struct.Struct("<IeHHBB")
# Stored by position, so add only at the end. An outcome that is not listed is stored as the first.
_OUTCOMES = (
    *("error", "baseline", "new_items", "unchanged", "not_modified", "followed", "unreadable"),
    *("timeout", "network_error", "http_error", "throttled", "gone", "refused", "limit"),
)
_CAUSES = ("poll", "push", "refresh")
_CODES = {outcome: code for code, outcome in enumerate(_OUTCOMES)}


class RecentProbe(NamedTuple):
    at: float  # kept to the second
    outcome: str  # an `Outcome` or a `fetching.Fault`
    duration: float  # seconds, kept to three digits
    status: int = 0  # HTTP; 0 when there was no answer
    items: int = 0  # new ones
    found_by: str = "poll"  # what caused the probe: a `FoundBy`


def append_probe(recent: bytes | None, probe: RecentProbe) -> bytes:
    packed = _PROBE.pack(
        int(probe.at) % 2**32,
        min(probe.duration, 60_000.0),
        probe.status,
        min(probe.items, 2**16 - 1),
        _CODES.get(probe.outcome, 0),
        _CAUSES.index(probe.found_by),
    )
    return packed + recent[: (KEPT - 1) * _PROBE.size] if recent else packed


def read_probes(recent: bytes | None) -> list[RecentProbe]:
    """The newest first."""
    outcomes = dict(enumerate(_OUTCOMES))
    return [
        RecentProbe(at, outcomes.get(code, _OUTCOMES[0]), duration, status, items, _CAUSES[cause])
        for at, duration, status, items, code, cause in _PROBE.iter_unpack(recent or b"")
    ]

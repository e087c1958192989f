"""Bytes and what was seen before in, new items out. No I/O and no clock."""

from monitor.detection.kinds import check_reading, examine, examine_quickly
from monitor.detection.values import (
    Basis,
    DetectionError,
    Document,
    Finding,
    Follow,
    Item,
    LimitExceeded,
    Past,
)

__all__ = [
    "Basis",
    "DetectionError",
    "Document",
    "Finding",
    "Follow",
    "Item",
    "LimitExceeded",
    "Past",
    "check_reading",
    "examine",
    "examine_quickly",
]

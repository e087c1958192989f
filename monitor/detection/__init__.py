"""Bytes and what was seen before in, new items out. No I/O and no clock."""

from monitor.detection.checks import check_reading
from monitor.detection.examination import examine, examine_quickly, explain
from monitor.detection.kinds.auto import implied_kind
from monitor.detection.types import (
    Basis,
    Change,
    DetectionError,
    Document,
    ExplainedItem,
    Explanation,
    Finding,
    Follow,
    Item,
    LimitExceeded,
    Past,
)

__all__ = [
    "Basis",
    "Change",
    "DetectionError",
    "Document",
    "ExplainedItem",
    "Explanation",
    "Finding",
    "Follow",
    "Item",
    "LimitExceeded",
    "Past",
    "check_reading",
    "examine",
    "examine_quickly",
    "explain",
    "implied_kind",
]

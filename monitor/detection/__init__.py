"""Turn a document, and the memory of earlier ones, into new items. No I/O and no clock.

`examination.py` has the entry points. It picks a reader from `kinds/`, which parses the document
and compares it with the memory in one of two ways: `lists/` finds the new entries of a list, and
`state_changes.py` a change in a page or a value. `legacy/` goes on from the first release's memory.
"""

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
    PreviousState,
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
    "PreviousState",
    "check_reading",
    "examine",
    "examine_quickly",
    "explain",
    "implied_kind",
]

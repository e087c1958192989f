"""One reader for each kind of target. A new kind is one module here and one line in `READERS`.

`auto.py` is no reader: it chooses one of them.
"""

from typing import Protocol

from monitor.detection.context import ParseContext
from monitor.detection.kinds import feed, health, json, page, sitemap
from monitor.detection.types import Explanation, Finding
from monitor.target import Kind


class Reader(Protocol):
    """The two functions that a kind's module must have."""

    def examine(self, context: ParseContext) -> Finding:
        """Compare the document with the memory. Raises DetectionError if it cannot be read."""

    def explain(self, context: ParseContext, why: str) -> Explanation:
        """Describe how the document is read. `why` says why this kind was chosen."""


READERS: dict[Kind, Reader] = {
    Kind.FEED: feed,
    Kind.PAGE: page,
    Kind.JSON: json,
    Kind.SITEMAP: sitemap,
    Kind.HEALTH: health,
}

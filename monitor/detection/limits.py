"""The fixed limits on a document's size and shape. Those that an operator can set are `Limits`."""

from monitor.detection.types import LimitExceeded
from monitor.target import Limits

MARKUP_DEPTH = 2048  # libxml2's own limit, with `huge_tree`
JSON_DEPTH = 200
TAGS = 2_000_000
ATTRIBUTES = 256  # on one element of a feed, because reading them takes quadratic time
JSON_VALUES = 5_000_000
ENTITY_TEXT = 2**20  # bytes that XML entities may add, beyond the document's own size
ENTITY_DEPTH = 8
PATTERN_TIME = 2.0  # seconds for one pattern, and one more for each million characters
PDF_BYTES = 32 * 2**20
PDF_PAGES = 500
PDF_PAGE_BYTES = 2 * 2**20  # of drawing instructions on one page, unpacked
PDF_TIME = 15.0  # seconds of CPU
INDEX_DEPTH = 3  # sitemap indexes inside one another
INDEX_FILES = 50_000
INDEX_ENTRIES = 10  # in all the files of an index together, as a multiple of `Limits.entries`


class NeedsWorker(Exception):
    """Reading this document could take too long for the event loop, where it was started."""


def check_entries(count: int, limits: Limits) -> None:
    if count > limits.entries:
        raise LimitExceeded(f"the document has more than {limits.entries} entries (limits.entries)")


def check_tags(markup: bytes) -> None:
    """A tree takes many times the memory of its markup, so count tags before building one."""
    if len(markup) > TAGS and markup.count(b"<") - markup.count(b"</") > TAGS:
        raise LimitExceeded(f"the document has more than {TAGS} tags, which is the limit")


def too_deep(depth: int) -> LimitExceeded:
    return LimitExceeded(f"the document is past the nesting limit of {depth} levels")

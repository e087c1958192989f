"""The entry points of detection: choose the document's kind, and let that kind read it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from monitor.detection.context import ParseContext
from monitor.detection.kinds import READERS, auto
from monitor.detection.limits import NeedsWorker
from monitor.detection.types import (
    DetectionError,
    Document,
    Explanation,
    Finding,
    LimitExceeded,
    PreviousState,
)
from monitor.target import Kind, Limits, Reading

# The largest feed, and the largest memory of one, that are read on the event loop, in bytes.
_QUICK_BODY = 2**17
_QUICK_MEMORY = 2**19


def examine(
    reading: Reading, document: Document, previous: PreviousState, limits: Limits
) -> Finding:
    """Find what is new in a document. Raises DetectionError and nothing else."""
    context = ParseContext(reading, document, previous, limits)
    with _only_detection_errors():
        kind, _ = _choose_kind(context)
        return READERS[kind].examine(context)


def examine_quickly(
    reading: Reading, document: Document, previous: PreviousState, limits: Limits
) -> Finding | None:
    """As `examine`, but for the event loop: None if it might take more than milliseconds."""
    context = ParseContext(reading, document, previous, limits, quick=True)
    with suppress(NeedsWorker), _only_detection_errors():
        if _may_run_inline(context):
            kind, _ = _choose_kind(context)
            return READERS[kind].examine(context)
    return None


def explain(reading: Reading, document: Document, limits: Limits) -> Explanation:
    """Describe for a person how a document is read. Raises as `examine` does."""
    context = ParseContext(reading, document, PreviousState(), limits)
    with _only_detection_errors():
        kind, why = _choose_kind(context)
        return READERS[kind].explain(context, why)


def _choose_kind(context: ParseContext) -> tuple[Kind, str]:
    """The kind to read the document as, and why."""
    # OPML entries were `auto` in the first release. One that settled as a sitemap stays one.
    if context.reading.from_opml and context.previous.kind is Kind.SITEMAP:
        return Kind.SITEMAP, "the target settled on it"
    if context.reading.kind is not Kind.AUTO:
        return context.reading.kind, "it is the configured kind"
    if (settled := context.previous.kind) and settled is not Kind.AUTO:
        return auto.reconsider(context) or (settled, "the target settled on it")
    return auto.choose(context)


def _may_run_inline(context: ParseContext) -> bool:
    """Only health checks and small feeds may. Their readers can still call `require_worker`."""
    previous, kind = context.previous, context.reading.kind
    if kind is Kind.HEALTH:
        return True
    if len(context.document.body) > _QUICK_BODY or len(previous.memory or b"") > _QUICK_MEMORY:
        return False
    if previous.kind not in (None, Kind.AUTO):
        return previous.kind is Kind.FEED and kind in (Kind.FEED, Kind.AUTO)
    kind = auto.implied_kind(context.reading)
    return kind is Kind.FEED or (kind is Kind.AUTO and auto.is_feed(context))


@contextmanager
def _only_detection_errors() -> Iterator[None]:
    """Turn any error that a document causes in a parser into a failure of that one probe."""
    try:
        yield
    except (DetectionError, NeedsWorker):
        raise
    except MemoryError:
        raise LimitExceeded("reading the document took more memory than there is") from None
    except Exception as error:
        # The error's own text is left out: it could quote the document, or a URL with a secret.
        name = type(error).__name__
        raise DetectionError(f"unexpected {name} in reading the document") from error

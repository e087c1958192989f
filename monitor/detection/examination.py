"""The entry points: choose the kind, and let it read the document."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from monitor.detection.context import ParseContext
from monitor.detection.kinds import KINDS, auto
from monitor.detection.limits import NeedsWorker
from monitor.detection.lists import confirmations as unconfirmed
from monitor.detection.types import (
    DetectionError,
    Document,
    Explanation,
    Finding,
    LimitExceeded,
    Past,
)
from monitor.target import Kind, Limits, Reading

_QUICK_BODY = 2**17
_QUICK_MEMORY = 2**19


def examine(reading: Reading, document: Document, past: Past, limits: Limits) -> Finding:
    """What is new in a document. Raises DetectionError and nothing else."""
    return _examine(ParseContext(reading, document, past, limits))


def examine_quickly(
    reading: Reading, document: Document, past: Past, limits: Limits
) -> Finding | None:
    """As `examine`, errors included, if that is sure to take only milliseconds. Else None."""
    context = ParseContext(reading, document, past, limits, quick=True)
    try:
        with _only_detection_errors():
            return _examine(context) if _may_run_inline(context) else None
    except NeedsWorker:
        return None


def explain(reading: Reading, document: Document, limits: Limits) -> Explanation:
    """How a document reads, for a person. Raises as `examine` does."""
    context = ParseContext(reading, document, Past(), limits)
    with _only_detection_errors():
        kind, why = _kind(context)
        return KINDS[kind].explain(context, why)


def _may_run_inline(context: ParseContext) -> bool:
    """Only health checks and small feeds may. Every other kind always goes to a worker."""
    past, kind = context.past, context.reading.kind
    if kind is Kind.HEALTH:
        return True
    if len(context.document.body) > _QUICK_BODY or len(past.memory or b"") > _QUICK_MEMORY:
        return False
    if past.kind not in (None, Kind.AUTO):
        return past.kind is Kind.FEED and kind in (Kind.FEED, Kind.AUTO)
    kind = auto.implied_kind(context.reading)
    return kind is Kind.FEED or (kind is Kind.AUTO and auto.is_feed(context))


def _examine(context: ParseContext) -> Finding:
    with _only_detection_errors():
        kind, past = _kind(context)[0], context.past
        if kind in (Kind.PAGE, Kind.JSON):
            return unconfirmed.confirm(context, KINDS[kind].examine)
        if kind is Kind.FEED and past.kind in (Kind.PAGE, Kind.JSON):
            return _first_as_feed(context)
        return KINDS[kind].examine(context)


def _first_as_feed(context: ParseContext) -> Finding:
    """What was published since the last probe is news, as after an edit, unless all of it was."""
    context.past = replace(context.past, memory=None, edited=True)
    finding = KINDS[Kind.FEED].examine(context)
    if finding.baseline or not finding.new:
        return finding
    baseline = tuple(item._replace(delay=None, basis=None) for item in finding.new)
    return replace(finding, new=(), baseline=baseline)


def _kind(context: ParseContext) -> tuple[Kind, str]:
    # Before OPML entries were feeds, they settled on a kind as `auto` does.
    if context.reading.from_opml and context.past.kind is Kind.SITEMAP:
        return Kind.SITEMAP, "the target settled on it"
    if context.reading.kind is not Kind.AUTO:
        return context.reading.kind, "it is the configured kind"
    if context.past.kind and context.past.kind is not Kind.AUTO:
        return auto.turns_out(context) or (context.past.kind, "the target settled on it")
    return auto.settle(context)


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
        # The error's own text could quote the document, or an address with a secret.
        raise DetectionError(
            f"unexpected {type(error).__name__} in reading the document"
        ) from error

"""A probe that stores nothing and explains each step, for `monitor probe` and `monitor add`."""

import time
from collections.abc import Callable

from monitor.detection import DetectionError, Document, Explanation, implied_kind
from monitor.errors import MonitorError
from monitor.fetching.failures import status_line
from monitor.fetching.fetchers import Fetchers
from monitor.fetching.http.route import PERMANENT
from monitor.fetching.types import Failure, Response
from monitor.probe.masking import masked
from monitor.probe.parsing import Parser, document_of, readable
from monitor.target import Kind, Limits, Target
from monitor.times import rfc3339, span
from monitor.urls import redact

OnStep = Callable[[str, str | None], None]  # takes a step's label, and its text if it has any


async def try_target(
    target: Target, limits: Limits, on_step: OnStep | None = None
) -> tuple[Explanation, Document]:
    """Fetch and read the target; `kind: feed` follows an advertised feed. Raises MonitorError."""
    say = on_step or (lambda label, text: None)
    async with Fetchers(limits) as fetchers:
        document = await _fetch(fetchers, target, target.url, say)
        explanation = await try_document(target, document, limits, say)
        if explanation.kind is Kind.FEED and explanation.feeds:
            document = await _fetch(fetchers, target, explanation.feeds[0], say)
            explanation = await try_document(target, document, limits, say)
            if explanation.feeds:
                raise MonitorError("the advertised feed is another page, not a feed")
    return explanation, document


async def try_document(
    target: Target, document: Document, limits: Limits, say: OnStep
) -> Explanation:
    """Read a document as the target's own. Raises MonitorError."""
    try:
        async with Parser() as parser:
            explanation = await parser.explain(target.reading, document, limits)
    except DetectionError as error:
        raise MonitorError(masked(target, str(error))) from None
    say("kind", f"{explanation.kind}: {explanation.why}")
    hint = "" if explanation.kind is Kind.FEED else " (`kind: feed` follows the first)"
    for index, feed in enumerate(explanation.feeds):
        say("feed", redact(feed) + (hint if index == 0 else ""))
    for file in explanation.files:
        say("sitemap", redact(file))
    for note in explanation.notes:
        say("note", note)
    return explanation


async def _fetch(fetchers: Fetchers, target: Target, url: str, say: OnStep) -> Document:
    is_own_url = url == target.url
    say(target.access.method if is_own_url else "GET", redact(masked(target, url)))
    started = time.monotonic()
    answer = await fetchers.fetch(
        target, url=None if is_own_url else url, kind=implied_kind(target.reading)
    )
    for hop in answer.hops:
        how = "permanently" if hop.status in PERMANENT else "for now"
        say("redirect", f"{hop.status}, {how}, to {hop.shown_url}")
    response = readable(answer, url, target.reading.kind)
    if isinstance(response, Failure):
        wait = f" (asked to wait {span(response.retry_after)})" if response.retry_after else ""
        raise MonitorError(response.message + wait)
    if response is answer:  # not so for a health target that did not answer
        _describe(response, time.monotonic() - started, say)
    return document_of(target, url, answer, response, time.time())


def _describe(response: Response, took: float, say: OnStep) -> None:
    size, offset = f"{len(response.body):,} bytes", response.clock_offset
    say("status", f"{status_line(response.status)}, {size} in {span(took)}")
    say("type", response.content_type)
    say("etag", response.validators.etag)
    say("modified", response.validators.last_modified)
    if response.certificate_expires:
        say("tls", f"the certificate expires at {rfc3339(response.certificate_expires)}")
    if response.fresh_for:
        say("fresh", f"for {span(response.fresh_for)}")
    if offset:
        say("clock", f"{span(abs(offset))} {'ahead of' if offset > 0 else 'behind'} ours")

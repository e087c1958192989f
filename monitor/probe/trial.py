"""A probe that stores nothing and explains each step, for `monitor probe` and `monitor add`."""

import time
from collections.abc import Callable

from monitor.detection import DetectionError, Document, Explanation, explain, implied_kind
from monitor.errors import MonitorError
from monitor.fetching.failures import status_line
from monitor.fetching.fetchers import Fetchers
from monitor.fetching.route import PERMANENT
from monitor.fetching.values import Fetcher, Response
from monitor.probe.documents import document_of, readable
from monitor.probe.isolated import IsolatedParser
from monitor.probe.masking import masked
from monitor.target import Kind, Limits, Target
from monitor.times import rfc3339, span
from monitor.urls import redact

OnStep = Callable[[str, str | None], None]  # a label, and its text if there is any


async def try_target(
    target: Target, limits: Limits, on_step: OnStep | None = None
) -> tuple[Explanation, Document]:
    """Fetch and read the target; `kind: feed` follows an advertised feed. Raises MonitorError."""
    say = on_step or (lambda label, text: None)
    async with Fetchers(limits) as fetcher:
        document = await _fetch(fetcher, target, target.url, say)
        explanation = await try_document(target, document, limits, say)
        if explanation.kind is Kind.FEED and explanation.feeds:
            document = await _fetch(fetcher, target, explanation.feeds[0], say)
            explanation = await try_document(target, document, limits, say)
            if explanation.feeds:
                raise MonitorError("the advertised feed is another page, not a feed")
    return explanation, document


async def try_document(
    target: Target, document: Document, limits: Limits, say: OnStep
) -> Explanation:
    try:
        async with IsolatedParser() as parser:
            explanation = await parser.run(
                explain, target.reading, document, limits, size=len(document.body), limits=limits
            )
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


async def _fetch(fetcher: Fetcher, target: Target, url: str, say: OnStep) -> Document:
    own = url == target.url
    say(target.access.method if own else "GET", redact(masked(target, url)))
    started = time.monotonic()
    answer = await fetcher.fetch(
        target, url=None if own else url, kind=implied_kind(target.reading)
    )
    for hop in answer.hops:
        how = "permanently" if hop.status in PERMANENT else "for now"
        say("redirect", f"{hop.status}, {how}, to {hop.shown_url}")
    if isinstance(answer, Response):
        _describe(answer, time.monotonic() - started, say)
    elif readable(answer, target, target.reading.kind) is answer:
        wait = f" (asked to wait {span(answer.retry_after)})" if answer.retry_after else ""
        raise MonitorError(answer.message + wait)
    return document_of(target, url, answer, time.time())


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

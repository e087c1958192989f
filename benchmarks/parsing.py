"""What detection costs, beside feedparser alone, and how the cost grows with size.

    python -m benchmarks.parsing

All figures are CPU time, the best of several runs in one process.
"""

import io
import json
import time
from collections.abc import Callable
from email.utils import formatdate
from functools import partial

import feedparser

from monitor.detection import Document, Finding, PreviousState, examine, examine_quickly
from monitor.detection.formats import dates
from monitor.target import Kind, Limits, Reading
from monitor.times import rfc3339

URL = "https://example.org/source"
START = 1_700_000_000
WORDS = "&lt;p&gt;" + "Some words of an article, as its summary would give them. " * 15
LIMITS = Limits()


def rss(numbers: range, key: str = "post") -> bytes:
    items = (
        f"<item><title>Story number {n}</title><link>https://example.org/story/{n}</link>"
        f"<guid>{key}-{n}</guid><pubDate>{formatdate(START + 60 * n, usegmt=True)}</pubDate>"
        f"<description>{WORDS}</description></item>"
        for n in reversed(numbers)
    )
    return (
        f'<rss version="2.0"><channel><title>News</title>{"".join(items)}</channel></rss>'.encode()
    )


def atom(numbers: range) -> bytes:
    entries = (
        f'<entry><title>Story number {n}</title><link href="https://example.org/story/{n}"/>'
        f"<id>urn:post:{n}</id><updated>{rfc3339(START + 60 * n)}</updated>"
        f'<author><name>Desk</name></author><summary type="html">{WORDS}</summary></entry>'
        for n in reversed(numbers)
    )
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(entries)}</feed>'.encode()


def broken(numbers: range) -> bytes:
    return rss(numbers).replace(b"<description>", b"<description><br>")


def rekeyed(numbers: range) -> bytes:
    return rss(numbers, key=f"run{numbers.start}")


def page(numbers: range) -> bytes:
    rows = (f'<li><h2><a href="/{n}">Story {n}</a></h2><p>{n} {WORDS}</p></li>' for n in numbers)
    return f"<html><body><ul>{''.join(rows)}</ul></body></html>".encode()


def records(numbers: range) -> bytes:
    return json.dumps({"rows": [{"id": n, "name": f"Row {n}"} for n in numbers]}).encode()


def sitemap(numbers: range) -> bytes:
    urls = (f"<url><loc>https://example.org/{n}</loc></url>" for n in numbers)
    return f"<urlset>{''.join(urls)}</urlset>".encode()


def seconds(work: Callable[[], object]) -> float:
    """The best of three runs, or of as many as fit in a second."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < 1:
        dates._read.cache_clear()  # a real probe meets dates that it has not read before
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def document(body: bytes) -> Document:
    return Document(URL, URL, body, 2e9)


def past_of(reading: Reading, *bodies: bytes) -> PreviousState:
    past = PreviousState()
    for body in bodies:
        finding = examine(reading, document(body), past, LIMITS)
        past = PreviousState(finding.memory, finding.kind, 2e9 - 60)
    return past


def one_new(work: Callable[[], Finding | None]) -> float:
    finding = work()
    assert finding and len(finding.new) == 1
    return seconds(work)


def small_feeds() -> None:
    print(f"{'20 entries':34}{'ms':>8}{'feedparser / ours':>20}{'memory, kB':>12}")
    for make in (rss, atom):
        reading, last = Reading(Kind.FEED), LIMITS.identities + 100
        body, before = make(range(last - 19, last + 1)), make(range(last - 20, last))
        peer = seconds(lambda body=body: feedparser.parse(io.BytesIO(body)))
        history = [make(range(n, n + 20)) for n in range(last - 200, last - 20, 20)]
        pasts = {
            "baseline": PreviousState(),
            "one new": past_of(reading, before),
            "one new, memory full": past_of(reading, make(range(last - 200)), *history, before),
        }
        for name, past in pasts.items():
            work = partial(examine_quickly, reading, document(body), past, LIMITS)
            cost = one_new(work) if past.memory else seconds(work)
            label = f"{make.__name__} {len(body) // 1000} kB, {name}"
            size = len(work().memory) / 1000
            print(f"{label:34}{cost * 1000:8.2f}{peer / cost:20.0f}{size:12.1f}")


def growth() -> None:
    print(f"\n{'one new item':22}{'entries':>8}{'ms':>9}{'ms at 10x':>11}{'ratio':>7}")
    for name, make, reading, size in (
        ("feed", rss, Reading(Kind.FEED), 500),
        ("feed, malformed", broken, Reading(Kind.FEED), 200),
        ("feed, all ids changed", rekeyed, Reading(Kind.FEED), 500),
        ("page", page, Reading(Kind.PAGE), 500),
        ("page with items", page, Reading(items="li"), 500),
        ("json", records, Reading(Kind.JSON), 1000),
        ("json with select", records, Reading(select="$.rows[*]"), 1000),
        ("sitemap", sitemap, Reading(Kind.SITEMAP), 5000),
    ):
        costs = []
        for count in (size, 10 * size):
            past, after = past_of(reading, make(range(count))), make(range(1, count + 1))
            costs.append(1000 * one_new(partial(examine, reading, document(after), past, LIMITS)))
        print(f"{name:22}{size:8}{costs[0]:9.1f}{costs[1]:11.1f}{costs[1] / costs[0]:7.1f}")


if __name__ == "__main__":
    small_feeds()
    growth()

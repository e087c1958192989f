"""Fuzz the date reader, the fast reader of feeds, and `examine` as a whole.

    python -m benchmarks.fuzz_detection [--cases 20000] [--seed 0]

Each check takes a seeded RNG and fails with an AssertionError. The tests run a few of each.
"""

import argparse
import gzip
import sys
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone
from random import Random

from monitor.detection import (
    DetectionError,
    Document,
    PreviousState,
    examine,
    examine_quickly,
    explain,
)
from monitor.detection.feeds import lxml_reader, xml_feed
from monitor.detection.feeds.xml_feed import count_entries
from monitor.detection.formats import xmltext
from monitor.detection.formats.dates import read_date
from monitor.target import Fields, Kind, Limits, Reading
from monitor.text import printable

URL = "https://example.org/feed"
NAMESPACES = (
    'xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:dcterms="http://purl.org/dc/terms/"'
    ' xmlns:media="http://search.yahoo.com/mrss/" xmlns:a="http://www.w3.org/2005/Atom"'
    ' xmlns:content="http://purl.org/rss/1.0/modules/content/" xmlns:x="urn:other"'
    ' xmlns:itunes="http://www.itunes.com/dtds/podcast-1.0.dtd"'
    ' xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
)
TEXTS = (
    "",
    " ",
    "Plain words",
    "\n  Spread\n  out  ",
    "Tom &amp; Jerry",
    "Twice &amp;amp; over",
    "&lt;b&gt;Bold&lt;/b&gt; move",
    "<![CDATA[a < b &amp; <i>c</i>]]>",
    "Caf&#233; &#146;quoted&#148;",
    "CafÃ© 日本語\u00a0",
    "Split<!-- aside --> text",
    "Raw <b>markup</b>",
)
LINKS = (
    "",
    "https://example.org/a",
    " https://example.org/b?x=1&amp;y=2 ",
    "https://example.org/c?x=1&amp;amp;y=2",
    "https://example.org/../é/",
    "https:///example.org/d",
    "/relative",
    "tag:example.org,2024:1",
    "42",
)
DATES = ("", "Mon, 01 Jan 2024 10:00:00 GMT", " 2024-02-03T04:05:06+01:00 ", "2024-03-04", "soon")
TEXT_TAGS = (
    "title title title dc:title media:title a:title x:title itunes:title Title dc_title description"
    " summary content content:encoded itunes:summary media:description category author comments"
    " name rights subtitle info"
)
DATE_TAGS = (
    "pubDate pubdate published updated a:updated dc:date dcterms:issued dcterms:modified created"
    " issued modified date x:date lastBuildDate expirationDate"
)
LINK_TAGS = "guid guid id id link link a:link a:id x:link x:id url"
WRAPPERS = "source media:group media:content author image x:wrap content description item"
ATTRIBUTES = (
    'type="html"',
    'type="text"',
    'type="xhtml"',
    'type="text/html"',
    'type="audio/mpeg"',
    'mode="base64"',
    'rel="alternate"',
    'rel="self"',
    'rel="enclosure"',
    'rel="replies"',
    'REL="via"',
    'rel=""',
    'isPermaLink="false"',
    'isPermaLink="true"',
    'ispermalink="True"',
    'xml:lang="en"',
    'xml:base="https://base.example/x/"',
    'base="https://base.example/y/"',
    'url="https://example.org/u"',
    'xmlns="urn:unknown"',
    'xmlns="http://www.w3.org/1999/xhtml"',
    'rdf:about="https://example.org/about"',
)


def _attributes(rng: Random, chance: float = 0.25) -> str:
    return f" {rng.choice(ATTRIBUTES)}" if rng.random() < chance else ""


def _element(rng: Random, depth: int = 0) -> str:
    roll = rng.random()
    if roll < 0.12:
        tag = rng.choice(("link", "link", "a:link"))
        return f'<{tag} href="{rng.choice(LINKS)}"{_attributes(rng, 0.6)}/>'
    if roll < 0.16:
        return f'<enclosure url="{rng.choice(LINKS)}" type="audio/mpeg"/>'
    if roll < 0.26 and depth < 2:
        tag = rng.choice(WRAPPERS.split())
        inner = "".join(_element(rng, depth + 1) for _ in range(rng.randrange(3)))
    else:
        tags, texts = rng.choice(((TEXT_TAGS, TEXTS), (DATE_TAGS, DATES), (LINK_TAGS, LINKS)))
        tag, inner = rng.choice(tags.split()), rng.choice(texts)
    return f"<{tag}{_attributes(rng)}>{inner}</{tag}>"


def generate_feed(rng: Random) -> bytes:
    """A feed that is usually well-formed and seldom sensible."""
    start, tag, end = rng.choice(
        (
            (f'<rss version="2.0" {NAMESPACES}><channel>{{}}', "item", "</channel></rss>"),
            (f'<feed xmlns="http://www.w3.org/2005/Atom" {NAMESPACES}>{{}}', "entry", "</feed>"),
            (
                f'<rdf:RDF xmlns="http://purl.org/rss/1.0/" {NAMESPACES}><channel>{{}}</channel>',
                "item",
                "</rdf:RDF>",
            ),
        )
    )
    entries = (
        f"<{tag}{_attributes(rng, 0.1)}>{''.join(_element(rng) for _ in range(count))}</{tag}>"
        for count in rng.choices(range(6), k=rng.randint(1, 2))
    )
    head = "".join(_element(rng) for _ in range(rng.randrange(3)))
    return (start.format(head) + "".join(entries) + end).encode()


def paths_agree(xml: bytes) -> str:
    """Whether the fast reader took the feed. If it did, it must agree with feedparser."""
    tree, atom = xmltext.parse(xml), xml.startswith(b"<feed")
    fast = None if tree is None else lxml_reader.read(tree, xml, count_entries(xml), atom=atom)
    if fast is None:
        return "declined"
    slow = xml_feed.read_with_feedparser(xml, URL, atom=atom)
    ours, theirs = (
        [entry[:4] if entry.id and entry.title else entry[:] for entry in entries]
        for entries in (fast, slow)
    )
    assert ours == theirs, f"{ours} != {theirs} in {xml.replace(NAMESPACES.encode(), b'')!r}"
    return "agreed"


def check_fast_path(rng: Random) -> str:
    return paths_agree(generate_feed(rng))


DATE_FORMS = (
    "%a, %d %b %Y %H:%M:%S %z",
    "%A, %d-%b-%y %H:%M:%S %z",
    "%d %B %Y %H:%M:%S GMT%z",
    "%Y-%m-%dT%H:%M:%S%z",
    "%Y-%m-%d %H:%M:%S.000 %z",
    "%Y%m%dT%H%M%S%z",
    "%Y/%m/%d %H:%M:%S %z",
    "%d.%m.%Y, %H:%M:%S %z",
    "%B %d, %Y at %I:%M:%S %p %z",
    "%a %b %d %H:%M:%S %z %Y",
    "%a %b %d %Y %H:%M:%S GMT%z (Local Time)",
)


def check_date(rng: Random) -> str:
    """A true date reads back exactly, and no damage to it raises."""
    zone = timezone(timedelta(minutes=15 * rng.randint(-48, 56)))
    moment = datetime.fromtimestamp(rng.randrange(10**8, 3 * 10**9), UTC).astimezone(zone)
    text = rng.choice((str, str.upper, str.lower))(moment.strftime(rng.choice(DATE_FORMS)))
    stamp = read_date(text)
    assert stamp.exact and stamp.instant == moment.timestamp(), f"{text!r} read as {stamp}"
    letters = list(text)
    for _ in range(rng.randint(1, 4)):
        place = rng.randrange(len(letters))
        letters[place : place + rng.randrange(2)] = rng.choice("0199:+-./ TZap٣²\0\ud800é時")
    damaged = read_date("".join(letters), rng.choice((None, "Asia/Kolkata", "Europe/Berlin")))
    if damaged.instant is not None:
        datetime.fromtimestamp(damaged.instant, UTC)  # storage and output must be able to hold it
    return "unreadable when damaged" if damaged.instant is None else "read when damaged"


SEEDS = (
    b'<!DOCTYPE rss [<!ENTITY e "x">]><rss><channel><item><guid>&e;</guid></item></channel></rss>',
    b'{"version":"https://jsonfeed.org/version/1.1","items":[{"id":1,"url":"/a","title":"A"}]}',
    b'<html><head><base href="/b/"><link rel="alternate" type="application/rss+xml" href="f">'
    b'</head><body><ul><li><a href="a">A</a><time>2024-01-01</time><li>B</ul></body></html>',
    b"<urlset><url><loc>https://example.org/a</loc><lastmod>2024-01-01</lastmod></url></urlset>",
    b"<sitemapindex><sitemap><loc>https://example.org/s.xml</loc></sitemap></sitemapindex>",
    b"https://example.org/a\nhttps://example.org/b\n",
)
SCRAPS = (
    *(b"<", b">", b"&", b'"', b"[", b"{", b"]]>", b"<![CDATA[", b"<!--", b"\0", b"\xff", b"\x1b["),
    *(b"&#0;", b"&#xD83D;", b"&#99999999999;", b"\\ud800", b"//[", b":99999", b"1e999", b"<a:b>"),
)
READINGS = (
    *(Reading(kind) for kind in Kind),
    Reading(items="li"),
    Reading(select="ul", ignore=("time",), ignore_patterns=(r"\d+",)),
    Reading(select="$.items[*]", fields=Fields(id="id", url="$.url")),
    Reading(Kind.HEALTH, expect_body="A"),
)
CONTENT_TYPES = ("", "text/html", "application/json", "text/xml; charset=shift_jis", "image/png")


def _damage(body: bytes, rng: Random) -> bytes:
    for _ in range(rng.randrange(4)):
        start = rng.randrange(len(body) + 1)
        body = body[:start] + rng.choice(SCRAPS) + body[start + rng.choice((0, 0, 1, 9, 999)) :]
    return body


def check_examine(rng: Random) -> str:
    """Damaged bytes give a finding or a named error, and the same one twice finds nothing new."""
    body = _damage(rng.choice((*SEEDS, generate_feed(rng), generate_feed(rng))), rng)
    if rng.random() < 0.1:
        body = _damage(
            rng.choice((gzip.compress(body), body.decode("latin-1").encode("utf-16"))), rng
        )
    reading, limits = rng.choice(READINGS), Limits()
    document = Document(URL, URL, body, 2e9, content_type=rng.choice(CONTENT_TYPES))
    try:
        first = examine(reading, document, PreviousState(), limits)
    except DetectionError as error:
        assert not str(error).startswith("unexpected"), f"{error.__cause__!r} from {body!r}"
        return "refused"
    assert examine_quickly(reading, document, PreviousState(), limits) in (None, first), body
    previous = PreviousState(first.memory, first.kind, 1e9)
    assert not examine(reading, document, previous, limits).new, body
    assert len(explain(reading, document, limits).items) == len(first.baseline + first.new), body
    for item in first.baseline + first.new:
        text = f"{item.id}{item.title}{item.url}{item.summary}"
        assert item.id and text == printable(text), body
    return "read"


def main() -> int:
    parser = argparse.ArgumentParser(description="Fuzz the parsers of monitor.detection.")
    parser.add_argument("--cases", type=int, default=20_000, help="for each check")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    failures = 0
    for check in (check_date, check_fast_path, check_examine):
        outcomes: Counter[str] = Counter()
        for seed in range(arguments.seed, arguments.seed + arguments.cases):
            try:
                outcomes[check(Random(seed))] += 1
            except (AssertionError, DetectionError) as error:
                outcomes["FAILED"] += 1
                if outcomes["FAILED"] <= 10:
                    print(f"{check.__name__}, seed {seed}: {error}")
        print(check.__name__, dict(outcomes))
        failures += outcomes["FAILED"]
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())

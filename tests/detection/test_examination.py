import gzip
import subprocess
import sys

import pytest

from monitor.detection import (
    Document,
    LimitExceeded,
    PreviousState,
    examine,
    examine_quickly,
    explain,
    limits,
)
from monitor.target import Kind, Limits, Reading
from tests.detection.watcher import NOW, URL, Watcher, html, post, posts, rss, watching


def document(body):
    return Document(URL, URL, body.encode() if isinstance(body, str) else body, NOW)


@pytest.mark.parametrize(
    ("reading", "body"),
    [
        (Reading(), rss(*posts(*range(20), text="x" * 1000))),
        (Reading(), '{"version": "https://jsonfeed.org/version/1.1", "items": [{"id": 1}]}'),
        (Reading(Kind.FEED, updates=True), rss(post(1))),
        (Reading(Kind.HEALTH), "x" * 2**20),
    ],
    ids=["feed", "json feed", "updates", "health"],
)
def test_small_feeds_and_health_checks_are_examined_quickly(reading, body):
    arguments = reading, document(body), PreviousState(), Limits()
    assert examine_quickly(*arguments) == examine(*arguments)


@pytest.mark.parametrize(
    ("reading", "body"),
    [
        (Reading(), rss(*posts(*range(101)))),
        (Reading(), rss("<item><title>A<br></title></item>")),
        (Reading(), gzip.compress(rss().encode())),
        (Reading(), '<!DOCTYPE rss [<!ENTITY a "b">]>' + rss()),
        (Reading(updates=True), rss(post(1, text="x" * 2**15))),
        (Reading(Kind.FEED), html("Hello")),
        (Reading(), html("x" * 2**15)),
        (Reading(select="p"), html("<p>A")),
        (Reading(ignore_patterns=("a",)), "text"),
        (Reading(select="$..a"), '{"a": 1}'),
        (Reading(Kind.HEALTH, expect_body="a"), "a"),
    ],
    ids=range(11),
)
def test_work_that_is_not_surely_cheap_is_declined(reading, body):
    assert examine_quickly(reading, document(body), PreviousState(), Limits()) is None


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        (Kind.PAGE, html("Hello")),
        (Kind.PAGE, "Plain text"),
        (Kind.JSON, '{"a": 1}'),
        (Kind.SITEMAP, f"<urlset><url><loc>{URL}</loc></url></urlset>"),
    ],
)
def test_pages_json_and_sitemaps_always_go_to_a_worker(kind, body):
    for reading in (Reading(), Reading(kind)):
        first = examine(reading, document(body), PreviousState(), Limits())
        assert first.kind is kind
        for past in (PreviousState(), PreviousState(first.memory, kind, NOW)):
            assert examine_quickly(reading, document(body), past, Limits()) is None


def test_a_feed_that_auto_has_settled_on_is_examined_quickly():
    past = watching(rss(post(1))).past
    assert examine_quickly(Reading(), document(rss(*posts(2, 1))), past, Limits()).new


def test_the_quick_path_imports_no_heavy_library():
    script = f"""
import sys
from monitor.detection import *
from monitor.target import *
for body in {[rss(post(1)), rss("<item><br></item>"), html("A"), "{}"]!r}:
    examine_quickly(Reading(), Document("", "", body.encode(), 0), PreviousState(), Limits())
print({{"feedparser", "regex", "cssselect", "jsonpath_rfc9535", "numpy"}} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("settings", "make"),
    [
        ({}, lambda n: rss(*posts(*range(n)))),
        ({"items": "p"}, lambda n: "".join(f"<p>{i}" for i in range(n))),
        ({"select": "$[*]"}, lambda n: str(list(range(n)))),
        ({"kind": Kind.SITEMAP}, lambda n: "\n".join(f"{URL}/{i}" for i in range(n))),
    ],
)
def test_more_entries_than_the_limit_are_refused_by_name(settings, make):
    watcher = Watcher(limits=Limits(entries=5), **settings)
    assert len(watcher.show(make(5)).baseline) == 5
    with pytest.raises(LimitExceeded, match=r"5 entries \(limits\.entries\)"):
        watcher.show(make(6))


@pytest.mark.parametrize(
    "body",
    [
        rss("<a>" * 3000 + "</a>" * 3000),
        "<urlset>" + "<a>" * 3000 + "</urlset>",
        html("<div>" * 3000),
        "[" * 300 + "]" * 300,
        "[" * 10**5,
    ],
    ids=["feed", "sitemap", "page", "json", "deeper json"],
)
def test_nesting_past_the_limit_is_refused_by_name(body):
    with pytest.raises(LimitExceeded, match="nesting limit"):
        Watcher().show(body)


@pytest.mark.parametrize("body", [rss("<a/>" * 200), html("<br>" * 200), str([[]] * 200)])
def test_too_many_nodes_are_refused_before_a_tree_is_built(body, monkeypatch):
    monkeypatch.setattr(limits, "TAGS", 100)
    monkeypatch.setattr(limits, "JSON_VALUES", 100)
    with pytest.raises(LimitExceeded, match=r"100 (tags|JSON values)"):
        Watcher().show(body)


def test_an_element_with_endless_attributes_is_refused_by_name():
    attributes = " ".join(f'a{n}=""' for n in range(257))
    with pytest.raises(LimitExceeded, match="256 attributes"):
        Watcher().show(rss(f"<item {attributes}/>"))


def test_explain_says_what_each_identity_rests_on_and_how_each_date_was_read():
    body = rss(
        post(1, date=NOW + 99),
        post(2, guid=None, date="2024-01-01"),
        post(3, guid=None, link=None, date=None),
    )
    told = explain(Reading(), document(body), Limits())
    assert (told.kind, told.why) == (Kind.FEED, "the root element is <rss>")
    assert [(row.item.title, row.identity, row.date_reading) for row in told.items] == [
        ("Post 1", "id", "exact, in the future"),
        ("Post 2", "link", "no time of day"),
        ("Post 3", "title and date", "no date"),
    ]
    assert told.items[1].raw_date == "2024-01-01"


@pytest.mark.parametrize(("kind", "count"), [(Kind.AUTO, 1), (Kind.FEED, 0)])
def test_explain_shows_the_feeds_that_a_page_advertises(kind, count):
    page = html("A", '<link rel="alternate" type="application/rss+xml" href="/fé ed">')
    told = explain(Reading(kind), document(page), Limits())
    assert (told.feeds, len(told.items)) == (("https://example.org/f%C3%A9%20ed",), count)


def test_explain_lists_the_files_of_an_index():
    body = f"<sitemapindex><sitemap><loc>{URL}/1</loc></sitemap></sitemapindex>"
    assert explain(Reading(), document(body), Limits()).files == (f"{URL}/1",)

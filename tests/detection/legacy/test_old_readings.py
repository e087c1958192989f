"""Memory that the first release wrote, for documents that are read differently today.

Each memory in `first_release.json` is what its `examine` returned for the case's first document.
"""

import json
from base64 import b64decode
from pathlib import Path

import pytest

from monitor.detection import DetectionError, PreviousState
from monitor.target import Kind
from tests.detection.pdfs import pdf
from tests.detection.watcher import NOW, Watcher, html, post, rss

SECRET = "s3cret-token"


def rows(*numbers, key="FireId"):
    return json.dumps([{key: n, "Name": f"Fire {n}"} for n in numbers])


def state(value):
    return json.dumps([{"name": "db", "state": value}, {"name": "web", "state": "ok"}])


def links(*numbers):
    return html("".join(f'<a href="/{SECRET}/{n}">Report {SECRET} {n}</a>' for n in numbers))


def pictures(*numbers):
    return html("".join(f'<img src="/{n}.png">' for n in numbers))


def cyrillic(text):
    return html(text, '<meta charset="cp-1251">').encode("cp1251")


# The settings, the stored document, and one with a single real change.
CASES = {
    "page": ({}, html("Old"), html("New")),
    "secret": ({}, html(f"Old {SECRET}"), html(f"New {SECRET}")),
    "charset": ({}, cyrillic("Старое"), cyrillic("Новое")),
    "picture": ({"select": "img"}, pictures(1), pictures(2)),
    "cdata": ({"select": "v"}, "<v>a<![CDATA[1]]></v>", "<v>b<![CDATA[1]]></v>"),
    "links": ({"items": "a"}, links(2, 1), links(3, 2, 1)),
    "pictures": ({"items": "img"}, pictures(2, 1), pictures(3, 2, 1)),
    "json": ({}, state("ok"), state("bad")),
    "json secret": ({}, state(SECRET), state("bad")),
    "value": ({"select": "$[?@.name=='db'].state"}, state("ok"), state("bad")),
    "searched": ({"select": "$[?@.state=='bad'].name"}, state("ok"), state("bad")),
    "listed": ({"select": "$[?@.Name].Name"}, rows(2, 1), rows(3, 2, 1)),
    "keys": ({"select": "$[*]"}, rows(2, 1), rows(3, 2, 1)),
    "capitals": ({"select": "$[*]"}, rows(2, 1, key="ID"), rows(3, 2, 1, key="ID")),
}
UNSEEN_BY_THE_RELEASE = {"picture", "pictures"}
STORED = json.loads(Path(__file__).with_name("first_release.json").read_text())


def resumed(name, **settings):
    watcher = Watcher(**settings)
    watcher.past = PreviousState(b64decode(STORED[name]["memory"]), Kind(STORED[name]["kind"]), NOW)
    return watcher


@pytest.mark.parametrize("name", CASES)
def test_the_stored_document_is_no_news_and_the_next_change_is(name):
    settings, stored, changed = CASES[name]
    watcher = resumed(name, **settings)
    counts = [len(watcher.news(body, secrets=(SECRET,))) for body in (stored, stored, changed)]
    assert counts == [0, 0, 1]


@pytest.mark.parametrize("name", sorted(CASES.keys() - UNSEEN_BY_THE_RELEASE))
def test_a_change_during_the_upgrade_is_reported_once(name):
    settings, _, changed = CASES[name]
    watcher = resumed(name, **settings)
    first, second = (watcher.show(changed, secrets=(SECRET,)).new for _ in range(2))
    assert (len(first), second) == (1, ()) and SECRET not in str(first)


def test_the_first_diff_of_json_shows_only_what_changed():
    (item,) = resumed("json").show(state("bad")).new
    assert item.summary == '- $[].state: "ok"\n+ $[].state: "bad"'


def test_a_stored_pdf_is_no_news_and_then_neither_is_its_next_export():
    exported = b64decode(STORED["pdf"]["body"])
    watcher = resumed("pdf")
    assert watcher.news(exported) == watcher.news(exported.replace(b"Writer 1", b"Writer 2")) == []


def test_a_stored_pdf_that_is_past_a_limit_goes_on_being_watched_by_its_bytes():
    finding = resumed("pdf").show(pdf(b"q Q " * 2**20))
    assert finding.new and "limit" in finding.note


def test_a_stored_empty_shell_starts_to_fail():
    with pytest.raises(DetectionError, match="render"):
        resumed("shell").show(html("<script>go()</script>"))


def test_a_feed_that_was_watched_as_a_page_becomes_a_feed_and_misses_nothing():
    assert resumed("page").news(rss(post(2, date=NOW + 30), post(1))) == ["Post 2"]

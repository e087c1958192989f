import json

import pytest

from monitor.detection import Change
from monitor.target import Kind
from tests.detection.watcher import NOW, html, post, rss, watching


def incident(text, title="Outage", **changes):
    return rss(post(2, title=title, text=text, **changes), post(1))


def test_an_edited_entry_is_reported_with_what_changed():
    watcher = watching(incident("<p>Looking</p>"), updates=True)
    (item,) = watcher.show(incident("<p>Fixed</p><p>Looking</p>", "Resolved", date=NOW + 90)).new
    assert (item.id, item.title, item.change) == ("id-2", "Resolved", Change.UPDATED)
    assert (item.summary, item.delay) == ("- Outage\n+ Resolved\n+ Fixed", 30)
    assert item.diff.endswith("+ Fixed\n  Looking")


def test_without_the_setting_it_is_not():
    assert watching(incident("Looking")).news(incident("Fixed", "Resolved")) == []


@pytest.mark.parametrize(
    "body",
    [
        incident("<div class='x'>Looking\n into  it</div>"),
        incident("Looking into it", date=NOW, link="https://example.org/moved"),
        incident("Looking into it").replace("it</description>", "<b>it<br></description>"),
    ],
    ids=["markup", "date and link", "malformed"],
)
def test_what_leaves_the_words_alone_is_no_update(body):
    assert watching(incident("Looking into it"), updates=True).news(body) == []


def test_a_new_entry_is_new_and_its_next_edit_an_update():
    watcher = watching(rss(post(1)), updates=True)
    changes = [item.change for text in "ab" for item in watcher.show(incident(text)).new]
    assert changes == [Change.NEW, Change.UPDATED]


@pytest.mark.parametrize(
    "template",
    [
        '<feed xmlns="http://www.w3.org/2005/Atom"><entry><id>1</id><title>T</title><summary>S'
        '</summary><content type="xhtml"><div><p>@</p></div></content></entry></feed>',
        json.dumps({"items": [{"id": 1, "summary": "S", "content_html": "<p>@</p>"}]}),
    ],
    ids=["atom", "json"],
)
def test_the_content_counts_beside_the_summary(template):
    watcher = watching(template.replace("@", "old"), Kind.FEED, updates=True)
    assert watcher.show(template.replace("@", "new")).new[0].summary == "- old\n+ new"


def test_an_edit_far_into_a_long_text_is_reported():
    watcher = watching(incident("word " * 9000 + "a"), updates=True)
    assert "after its first" in watcher.show(incident("word " * 9000 + "b")).new[0].summary


def counts(watcher, texts):
    return [len(watcher.news(incident(text))) for text in texts]


def test_a_return_to_an_earlier_text_is_reported_once_it_holds():
    watcher = watching(incident("a"), updates=True)
    assert counts(watcher, "b") == [1]
    assert watcher.show(incident("a")).recheck
    assert counts(watcher, "aabb") == [1, 0, 0, 1]


def test_a_stale_mirror_is_not_reported_and_the_last_word_is_true():
    watcher = watching(incident("a"), updates=True)
    assert sum(counts(watcher, "babababaab")) == 1
    assert watcher.show(incident("a")).alternating
    assert counts(watcher, "aaa") == [0, 1, 0]


def test_an_entry_that_was_away_is_compared_with_its_last_text():
    watcher = watching(incident("a"), updates=True)
    assert watcher.news(rss()) == watcher.news(rss(post(1))) == []
    assert counts(watcher, "b") == [1]


def test_a_secret_is_neither_remembered_nor_an_update():
    watcher = watching(rss(), updates=True)
    watcher.show(incident("key abc123"), secrets=("abc123",))
    assert watcher.news(incident("key xyz789"), secrets=("xyz789",)) == []


def test_rows_of_json_and_matches_of_a_page_are_updated_too():
    row = '[{{"id": 1, "name": "API", "state": "{}"}}]'.format
    (item,) = watching(row("up"), select="$[*]", updates=True).show(row("down")).new
    assert (item.title, "down" in item.summary) == ("API", True)
    job = html('<li><h2><a href="/1">Cook</a></h2><p>{}</p></li>').format
    (item,) = watching(job("Open"), items="li", updates=True).show(job("Filled")).new
    assert (item.title, item.summary) == ("Cook", "- Open\n+ Filled")

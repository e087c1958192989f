"""New content behind an old id or link, and the edits that look like it."""

import json
from dataclasses import replace

import pytest

from tests.detection.watcher import DAY, NOW, Post, Watcher, post, posts, rss, watching

SITE = "https://example.org"
OTHERS = posts(21, 20)


def told(*documents, **settings):
    watcher = watching(documents[0], **settings)
    return [title for document in documents[1:] for title in watcher.news(document)]


def release(n, guid=None, link=f"{SITE}/get-it", dated=True, text="Get the latest"):
    guid = guid and guid.format(n)
    return Post(
        guid, link, f"Editor 3.{n}", NOW + 9 * n if dated else None, text and text.format(n)
    )


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"text": None},
        {"dated": False},
        {"guid": "latest"},
        {"guid": "1", "link": None},
        {"guid": f"{SITE}/get-it"},
        {"guid": "editor-3.{}", "dated": False},
        {"guid": "Editor 3.{}", "dated": False, "link": f"{SITE}/projects/77"},
        {"link": f"{SITE}/projects/77", "text": None},
        {"link": f"{SITE}/projects/77", "guid": "project-77"},
    ],
    ids=str,
)
def test_a_feed_of_one_entry_reports_each_release_once(style):
    documents = [rss(release(n, **style)) for n in (0, 1, 0, 1, 2, 3, 2)]
    assert told(*documents) == ["Editor 3.1", "Editor 3.2", "Editor 3.3"]


def test_a_feed_of_one_entry_with_a_fixed_title_reports_each_text():
    words = (Post(None, f"{SITE}/word", "Word of the day", NOW + n, w) for n, w in enumerate("abc"))
    assert len(told(*map(rss, words))) == 2


@pytest.mark.parametrize("guid", [None, "latest"])
@pytest.mark.parametrize(
    "change",
    [
        {"title": "Editor 3.0, corrected"},
        {"date": NOW + 5},
        {"text": "More"},
        {"title": "Editor 3.0 (4 comments)", "date": NOW + 5},
    ],
)
def test_an_edit_of_the_only_entry_is_not_new(guid, change):
    assert told(rss(release(0, guid)), rss(replace(release(0, guid), **change))) == []


def test_the_only_article_of_a_new_blog_may_be_rewritten():
    assert told(rss(post(1, text="A")), rss(post(1, title="B", date=NOW, text="B!"))) == []


@pytest.mark.parametrize("style", [{}, {"guid": "editor-3.{}", "dated": False}])
def test_a_link_to_the_latest_among_articles_reports_each_release(style):
    documents = [rss(release(n, link=f"{SITE}/download/beta", **style), *OTHERS) for n in range(3)]
    assert told(*documents) == ["Editor 3.1", "Editor 3.2"]


@pytest.mark.parametrize("guid", [None, "id-1"])
def test_an_article_with_a_new_title_date_and_text_is_an_edit(guid):
    edited = post(1, guid=guid, title="Rewritten", date=NOW, text="B")
    assert told(rss(*OTHERS, post(1, guid=guid, text="A")), rss(edited, *OTHERS)) == []


@pytest.mark.parametrize("between", [0, 1, 15])
def test_a_reused_id_with_a_new_title_link_and_date_is_new(between):
    watcher = watching(rss(*OTHERS, post(1)))
    for start in range(100, 100 + 20 * between, 20):
        watcher.show(rss(*posts(*range(start, start + 20))))
    reused = post(900, guid="id-1")
    (item,) = watcher.show(rss(reused, *OTHERS)).new
    assert (item.title, item.id.partition("#")[:2]) == ("Post 900", ("id-1", "#"))
    assert watcher.news(rss(reused, post(1), *OTHERS)) == []


@pytest.mark.parametrize("kept", [{"text": "The story"}, {"link": f"{SITE}/1/new-headline"}])
def test_a_new_headline_address_and_date_are_an_edit_if_the_story_shows(kept):
    edited = replace(post(900, guid="id-1", text="Other"), **kept)
    assert told(rss(*OTHERS, post(1, text="The story")), rss(edited, *OTHERS)) == []


def test_a_reused_id_with_no_link_is_new_once_its_first_entry_has_left():
    first, second = (post(n, guid="id-1", link=None, text=f"Text {n}") for n in (1, 900))
    assert told(rss(*OTHERS, first), rss(second, *OTHERS)) == []
    assert told(rss(*OTHERS, first), rss(*OTHERS), rss(second, *OTHERS)) == ["Post 900"]


def test_a_relative_time_in_the_only_entry_is_no_new_date():
    notes = (Post(None, f"{SITE}/now", "Open", f"{n} min ago", f"Since {n} min") for n in (1, 2))
    assert told(*map(rss, notes)) == []


def test_a_move_that_keeps_only_the_ids_is_no_flood():
    numbers = range(18, 10, -1)
    moved = [post(n, link=f"{SITE}/blog/{n}0", title=f"{n} | Blog", date=NOW + n) for n in numbers]
    assert told(rss(*posts(*numbers)), rss(*moved)) == []


@pytest.mark.parametrize(
    "style", [{}, {"date": None}, {"date": "2025-06-15"}, {"link": None}], ids=str
)
@pytest.mark.parametrize("step", [1, 2, 6])
def test_ids_that_are_positions_hide_no_entry(style, step):
    def newest(last):
        numbers = enumerate(range(last, last - 6, -1))
        return rss(*(post(n, guid=f"item-{place}", **style) for place, n in numbers))

    if step == 6 and style.get("date"):
        style = {"date": None}  # with one date for all, nothing would tell it from an edit
    titles = told(*(newest(100 + step * turn) for turn in (0, 1, 2, 1, 3)))
    assert sorted(titles) == [f"Post {n}" for n in range(101, 101 + 3 * step)]


def test_rows_of_json_that_are_numbered_by_position_hide_no_row():
    def rows(names):
        return json.dumps([{"id": place, "name": name} for place, name in enumerate(names, 1)])

    assert told(rows("cba"), rows("dcb"), rows("fed"), select="$[*]") == ["d", "e", "f"]


def test_the_first_posts_of_a_blog_may_be_edited_together():
    edited = posts(3, 2, 1, title=lambda n: f"Better {n}", link=lambda n: f"{SITE}/better-{n}0")
    assert told(rss(*posts(3, 2, 1)), rss(*edited)) == []


def job(state, n=7):
    return Post(f"{n}/{state}", f"{SITE}/jobs/{n}", f"Build {n} {state}", NOW + n, f"It is {state}")


def test_a_new_id_title_and_text_on_one_link_and_date_are_new():
    states = (rss(job(state), *OTHERS) for state in ("queued", "running", "queued", "failed"))
    assert told(*states) == ["Build 7 running", "Build 7 failed"]


def test_they_are_an_edit_when_the_other_ids_changed_too():
    rotated = posts(21, 20, guid=lambda n: f"other-{n}")
    assert told(rss(job("queued"), *OTHERS), rss(job("running"), *rotated)) == []


def alerts(turn, path, count=2):
    names = ("Flood", "Wind", "Frost")[:count]
    return rss(
        *(Post(f"{n}-{turn}", f"{SITE}/{path}/{n}", n, NOW + turn * DAY, n * 2) for n in names)
    )


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize(
    "calm", [rss(), rss(Post("none", None, "No alerts"))], ids=["empty", "note"]
)
def test_alerts_that_recur_with_new_ids_and_dates_are_new(calm, count):
    documents = (calm, alerts(1, "region", count), calm, alerts(2, "region", count))
    assert len(told(*documents)) == 2 * count


def test_alerts_that_are_reissued_at_a_link_to_the_latest_are_new():
    assert len(told(alerts(1, "warnings"), alerts(2, "warnings"))) == 2


def test_a_small_feed_that_makes_up_ids_and_dates_stays_quiet_over_an_empty_answer():
    assert told(*(alerts(n, "region", 3) for n in (1, 2)), rss(), alerts(3, "region", 3)) == []


def test_counters_in_titles_are_no_news_whatever_changes_with_them():
    watcher = Watcher()
    for turn in range(4):
        entries = posts(2, 1, title=lambda n, t=turn: f"Post {n} ({t} comments)", text=f"{turn}")
        assert watcher.news(rss(replace(entries[0], guid=f"g{turn}"), entries[1])) == []

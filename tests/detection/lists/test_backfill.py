import pytest

from monitor.target import Kind
from tests.detection.watcher import DAY, NOW, URL, Watcher, post, posts, rss, watching


def test_an_old_entry_that_slides_in_at_the_end_is_stored_and_counted():
    watcher = watching(rss(*posts(9, 8, 7)))
    finding = watcher.show(rss(*posts(9, 7, 6)))
    assert (finding.new, finding.backfilled) == ((), 1)
    assert [item.title for item in finding.baseline] == ["Post 6"]
    assert watcher.news(rss(*posts(6, 9, 7))) == []


def test_in_a_busy_feed_an_entry_is_old_after_minutes():
    watcher = watching(rss(*posts(9, 8, date=lambda n: NOW - 100 + n)))
    assert watcher.news(rss(*posts(9, 7, date=lambda n: NOW - 100 + n))) == []


def test_with_backfill_it_is_announced():
    assert watching(rss(*posts(9, 8)), backfill=True).news(rss(*posts(9, 8, 1))) == ["Post 1"]


@pytest.mark.parametrize(
    ("before", "after", "news"),
    [
        ((52, 51, 50), (53, 52, 51, 50, *range(40, 0, -1)), [53]),
        ((50, 51, 52), (*range(1, 40), 50, 51, 52, 53), [53]),
        ((50,), (1, 2, 3, 50), []),
        ((52, 51, 50), (1, 52, 51, 50), [1]),
        ((52, 51, 50), (53, 1, 52, 51, 2), [1, 53]),
        ((50,), (1, 50), [1]),
        ((50, 51, 52), (50, 51, 52, 1), [1]),
        ((50, 51, 52), (52, 1), [1]),
        ((40, 54, 53, 52, 51), (40, 1, 54, 53, 52, 51, 2), [1]),
        ((51, 53, 50, 52), (51, 53, 50, 52, 1), [1]),
        ((54, 52, 50), (54, 52, 51, 50), [51]),
        ((52, 51, 50), (54, 53, 2, 1), [53, 54]),
        ((50,), (1,), [1]),
    ],
    ids=[
        "an archive is exposed",
        "the same, oldest first",
        "the same, beside one known entry",
        "back-dated on top",
        "back-dated among new ones",
        "back-dated above the only entry",
        "back-dated at the end of an oldest-first feed",
        "the same, when only memory shows the order",
        "back-dated below a pinned entry",
        "a feed in no order",
        "late, but no older than the baseline",
        "nothing known is left",
        "a feed of one entry",
    ],
)
def test_an_old_entry_is_news_only_where_new_ones_arrive(before, after, news):
    assert watching(rss(*posts(*before))).news(rss(*posts(*after))) == [f"Post {n}" for n in news]


def test_a_redated_entry_does_not_turn_the_feeds_order_round():
    entries = post(1), post(51), post(50, date=NOW)
    assert watching(rss(*posts(51, 50))).news(rss(*entries)) == ["Post 1"]


def test_an_archive_that_passes_through_the_feed_is_no_news_and_no_overflow():
    watcher = watching(rss(*posts(52, 51, 50)))
    for numbers in ((3, 2, 1), (6, 5, 4)):
        finding = watcher.show(rss(*posts(*numbers)))
        assert (finding.new, finding.backfilled, finding.overflowed) == ((), 3, False)
    assert watcher.news(rss(*posts(53, 52, 51))) == ["Post 53"]


def test_old_entries_after_an_empty_first_answer_are_the_baseline():
    watcher = watching(rss())
    assert watcher.news(rss(post(9, date=NOW + 70), *posts(5, 3, 1))) == ["Post 9"]
    assert watcher.news(rss(*posts(5, 4, 3, 1, 0))) == ["Post 4"]


@pytest.mark.parametrize("date", [None, "soon", 0, NOW + DAY])
def test_an_entry_that_is_not_known_to_be_old_is_news_anywhere(date):
    events = [post(n, date=NOW + n * DAY) for n in (9, 8)]
    assert watching(rss(*events)).news(rss(*events, post(1, date=date))) == ["Post 1"]


def test_an_edit_takes_a_new_baseline_of_dates():
    watcher = watching(rss(*posts(2, 1)))
    watcher.edit(url=URL + "/other")
    watcher.show(rss(*posts(52, 51)))
    assert watcher.news(rss(*posts(52, 51, 50))) == []


def test_rows_of_json_are_never_back_fill():
    def rows(*years):
        return str([{"id": year, "date": f"{year}-01-01"} for year in years]).replace("'", '"')

    assert watching(rows(2009, 2008), Kind.JSON, select="$[*]").news(rows(2009, 2008, 2001))


def test_the_oldest_date_outlasts_the_baselines_entries():
    watcher = Watcher()
    for start in range(100, 400, 20):
        watcher.show(rss(*posts(*range(start + 19, start - 1, -2))))
    assert watcher.news(rss(*posts(399, 397, 150, 50))) == ["Post 150"]

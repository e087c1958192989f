from dataclasses import replace

import pytest

from tests.detection.watcher import DAY, NOW, Post, Watcher, post, posts, rss, watching

STATUS = "https://example.org/status"


@pytest.mark.parametrize("guid", ["same", "", "  ", None])
def test_entries_with_a_shared_or_missing_guid_are_told_apart_by_link(guid):
    watcher = Watcher()
    baseline = watcher.show(rss(*posts(2, 1, guid=guid))).baseline
    assert len({item.id for item in baseline}) == 2
    assert watcher.news(rss(*posts(3, 2, 1, guid=guid))) == ["Post 3"]
    assert watcher.news(rss(post(3, guid=guid, title="Edited", date=NOW))) == []


@pytest.mark.parametrize("link", [lambda n: f"https://example.org/{n}", STATUS, None])
@pytest.mark.parametrize("guid", ["same", None])
def test_the_answer_holds_when_one_such_entry_is_left(guid, link):
    watcher = watching(rss(*posts(2, 1, guid=guid, link=link)))
    for number, expected in ((1, []), (3, ["Post 3"]), (4, ["Post 4"]), (2, []), (3, [])):
        assert watcher.news(rss(*posts(number, guid=guid, link=link))) == expected


def test_a_guid_that_turns_out_to_be_shared_does_not_repeat_the_first_entry():
    watcher = watching(rss(post(1, guid="same")))
    assert watcher.news(rss(*posts(2, 1, guid="same"))) == ["Post 2"]


def test_entries_that_differ_only_in_date_are_distinct():
    reports = posts(3, 2, 1, guid=None, link=STATUS, title="Report")
    assert watching(rss(*reports[1:])).news(rss(*reports[:2])) == ["Report"]


def test_entries_with_only_a_description_are_known_by_it():
    watcher = watching(rss(Post(text="<p>First</p>")))
    assert watcher.news(rss(Post(text="<p>Second</p>"), Post(text="First"))) == ["Second"]


def test_a_link_to_the_front_page_identifies_nothing():
    first, second = posts(1, 2, guid=None, link="https://example.org/")
    assert watching(rss(first)).news(rss(second)) == ["Post 2"]


def test_an_entry_listed_twice_is_one_item():
    twins = post(2, guid="http://example.org/2"), post(2, guid="https://example.org/2")
    assert watching(rss(post(0))).news(rss(post(1), post(1), *twins)) == ["Post 1", "Post 2"]


@pytest.mark.parametrize(
    "guid",
    [
        "https://example.org/p?id=1",
        "http://www.example.org/p/?id=1",
        "http://example.org/p?utm_source=feed&id=1&fbclid=x#xtor=RSS-1",
        "http://example.org/p;jsessionid=77?id=1",
    ],
)
def test_a_guid_spelt_another_way_is_the_same_item_even_when_edited(guid):
    watcher = watching(rss(post(1, guid="http://example.org/p?id=1")))
    assert watcher.news(rss(post(9, guid=guid, link="https://example.org/1"))) == []


@pytest.mark.parametrize("change", [{}, {"title": "Edited"}, {"date": NOW}])
def test_a_guid_that_changes_host_is_the_same_item(change):
    watcher = watching(rss(post(1, guid="http://old.example/1", link=None)))
    assert watcher.news(rss(post(1, guid="https://new.example/1", link=None, **change))) == []


def test_unknown_parameters_that_change_are_the_same_item():
    def at(token):
        return rss(*posts(2, 1, guid=None, link=lambda n: f"https://example.org/{n}?t={token}"))

    assert watching(at("a")).news(at("b")) == []


def test_the_same_path_on_another_site_is_another_item():
    first, second = (post(n, guid=f"https://blog{n}.example/?p=1", link=None) for n in (1, 2))
    assert watching(rss(first)).news(rss(second)) == ["Post 2"]


def test_guids_that_differ_in_a_fragment_are_distinct():
    entries = posts(2, 1, guid=lambda n: f"{STATUS}#v{n}", link=STATUS)
    assert watching(rss(entries[1])).news(rss(entries[0])) == ["Post 2"]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {}),
        ({"date": None}, {"date": None}),
        ({}, {"date": NOW}),
        ({}, {"link": lambda n: f"https://moved.example/story-{n}"}),
        ({"date": None}, {"date": None, "link": lambda n: f"https://moved.example/{n}"}),
        ({"link": None}, {"link": None}),
        ({"link": STATUS, "title": "Report"},) * 2,
    ],
)
def test_rotated_guids_are_not_new_items(before, after):
    watcher = watching(rss(*posts(3, 2, 1, **before)))
    rotated = posts(4, 3, 2, 1, guid=lambda n: f"other-{n}", **after)
    finding = watcher.show(rss(*rotated))
    assert [item.id for item in finding.new] == ["other-4"]
    assert not finding.overflowed


@pytest.mark.parametrize("date", [NOW - DAY, "2024-05-06", None])
def test_a_guid_that_follows_the_headline_is_the_same_item(date):
    watcher = watching(rss(post(1, guid="man-bites-dog", title="Man bites dog", date=date)))
    assert watcher.news(rss(post(1, guid="dog-bites-man", title="Dog bites man", date=date))) == []


def test_guids_that_number_positions_hide_no_entry():
    def listing(*numbers):
        return rss(*(post(n, guid=str(place)) for place, n in enumerate(numbers)))

    watcher = watching(listing(3, 2, 1))
    assert [watcher.news(listing(n, n - 1, n - 2)) for n in (4, 5)] == [["Post 4"], ["Post 5"]]


def test_distinct_ids_that_appear_together_are_never_merged():
    assert watching(rss(post(1))).news(rss(post(1, guid="twin"), post(1))) == ["Post 1"]


def test_a_merge_is_undone_when_both_ids_appear():
    watcher = watching(rss(post(1)))
    assert watcher.news(rss(post(1, guid="twin"))) == []
    assert [item.id for item in watcher.show(rss(post(1), post(1, guid="twin"))).new] == ["twin"]


def test_a_new_id_with_a_new_date_is_new():
    watcher = Watcher()
    found = [watcher.news(rss(post(n, link=STATUS, title="Daily report"))) for n in range(4)]
    assert found == [[], *[["Daily report"]] * 3]


def test_several_daily_reports_replaced_together_are_new():
    def day(d):
        reports = (Post(f"{d}-{n}", f"{STATUS}/{n}", n, NOW + d * DAY, f"{n} on {d}") for n in "AB")
        return rss(*reports)

    assert sorted(watching(day(-2)).news(day(-1))) == ["A", "B"]


def test_a_recurring_title_with_no_id_is_new_once_the_last_has_scrolled_off():
    down, up, again = (
        post(n, guid=None, link=STATUS, title=title)
        for n, title in enumerate(("Down", "Up", "Down"))
    )
    watcher = watching(rss(up, down))
    watcher.show(rss(up))
    assert watcher.news(rss(again, up)) == ["Down"]


@pytest.mark.parametrize("guid", [lambda n: f"id-{n}", None])
@pytest.mark.parametrize(
    "change",
    [{"title": "Edited"}, {"date": NOW}, {"text": "More"}, {"link": "https://example.org/moved"}],
)
def test_an_edited_redated_or_moved_entry_is_not_new(guid, change):
    second, first = posts(2, 1, guid=guid)
    assert watching(rss(second, first)).news(rss(replace(first, **change), second)) == []


def test_a_feed_may_gain_or_lose_its_guids():
    watcher = watching(rss(*posts(2, 1, guid=None)))
    assert watcher.news(rss(*posts(3, 2, 1))) == ["Post 3"]
    assert watcher.news(rss(*posts(4, 3, 2, guid=None))) == ["Post 4"]


def test_two_targets_with_the_same_guids_each_find_them():
    one, other = watching(rss()), watching(rss())
    assert one.news(rss(post(1))) == other.news(rss(post(1))) == ["Post 1"]

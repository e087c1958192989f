"""Lists whose links change at every request, or lead to one article several times."""

import pytest

from tests.detection.watcher import Post, html, rss, watching

TOKENS = [
    "/p/{n}/ref=sr_{place}?qid={turn}",
    "/p/{n}?zz={turn}",
    "/view?id={n}&k={turn}",
    "/p/{n};s={turn}",
    "/p/{n}#{turn}?",
    "/go/{turn}f{n}",
]


def links(*pairs):
    return html("".join(f'<p><a href="{href}">{text}</a></p>' for href, text in pairs))


def shop(pattern, turn, numbers, title="Article {n}"):
    values = ({"n": n, "place": place, "turn": turn} for place, n in enumerate(numbers))
    return links(*((pattern.format(**each), title.format(**each)) for each in values))


@pytest.mark.parametrize("pattern", TOKENS)
def test_links_that_change_at_every_request_announce_only_new_entries(pattern):
    lists = [(3, 2, 1), (4, 3, 2, 1), (5, 4), (6, 7, 8), (1, 6, 3)]
    watcher = watching(shop(pattern, 0, lists[0]), items="a")
    found = [watcher.news(shop(pattern, turn, each)) for turn, each in enumerate(lists, 1)]
    assert [len(titles) for titles in found] == [0, 1, 1, 3, 0]


@pytest.mark.parametrize("pattern", TOKENS)
def test_such_entries_are_still_known_long_after(pattern):
    watcher = watching(shop(pattern, 0, range(20)), items="a")
    for turn in range(1, 20):
        assert len(watcher.news(shop(pattern, turn, range(10 * turn, 10 * turn + 20)))) == 10
    assert watcher.news(shop(pattern, 99, (0, 1, 500))) == ["Article 500"]


def test_a_counter_in_the_title_may_change_with_the_token():
    pages = [shop("/p/{n}?zz={turn}", turn, (1, 2, 3), "{n}: {turn} left") for turn in range(3)]
    watcher = watching(pages[0], items="a")
    assert [watcher.news(page) for page in pages[1:]] == [[], []]


def test_one_link_with_a_token_is_enough():
    watcher = watching(links(("/a.pdf?token=1", "Menu"), ("/b", "Hours")), items="a")
    assert watcher.news(links(("/a.pdf?token=2", "Menu"), ("/b", "Hours"))) == []


def test_a_feed_whose_guids_are_such_links_stays_quiet():
    def feed(turn, *numbers):
        addresses = {n: f"https://example.org/{n}?k={turn}" for n in numbers}
        return rss(*(Post(url, url, f"Note {n}") for n, url in addresses.items()))

    assert watching(feed(0, 3, 2, 1)).news(feed(1, 4, 3, 2, 1)) == ["Note 4"]


@pytest.mark.parametrize("pattern", ["/jobs/{}", "/job?id={}", "/job?opening={}"])
def test_a_known_title_with_another_link_is_new_among_steady_links(pattern):
    def jobs(n):
        return links((pattern.format(n), "Engineer"), ("/jobs/cook", "Cook"))

    assert watching(jobs(1), items="a").news(jobs(2)) == ["Engineer"]


def test_a_known_title_with_another_path_is_new_among_changing_tokens():
    def page(turn, last):
        return links(
            *((f"/p/{n}?zz={turn}", t) for n, t in zip((1, 2, 3, last), "ABCD", strict=True))
        )

    watcher = watching(page(0, 4), items="a")
    assert [watcher.news(page(1, 4)), watcher.news(page(2, 9))] == [[], ["D"]]


def test_one_move_of_the_site_does_not_make_links_distrusted():
    watcher = watching(shop("/old/{n}", 0, (1, 2, 3)), items="a")
    assert watcher.news(shop("/new/{n}", 0, (1, 2, 3))) == []
    assert watcher.news(shop("/new/{n}", 0, (4, 1, 2, 3))) == ["Article 4"]
    again = shop("/new/{n}", 0, (4, 1, 2, 3)).replace("/new/3", "/new/5")
    assert watcher.news(again) == ["Article 3"]


def front_page(*teasers, link="/storm"):
    return links(*((link, teaser) for teaser in teasers), ("/other", "Other news"))


def test_rewording_one_of_two_links_to_an_article_is_not_new():
    watcher = watching(front_page("Storm hits", "Roads shut"), items="a")
    for teasers in (("Storm hits", "All roads closed"), ("Storm hits",), ("Storm passes",)):
        assert watcher.news(front_page(*teasers)) == []


def test_entries_that_scroll_under_one_link_are_new():
    watcher = watching(front_page("Second", "First"), items="a")
    assert watcher.news(front_page("Third", "Second")) == ["Third"]


def test_an_entry_that_replaces_another_at_a_link_to_the_latest_is_new():
    watcher = watching(front_page("Oslo is down", "Rome is up", link="/status"), items="a")
    assert watcher.news(front_page("Bern is down", "Rome is up", link="/status")) == [
        "Bern is down"
    ]

import json

import pytest

from monitor.detection import DetectionError
from monitor.target import Kind
from tests.detection.watcher import URL, Watcher, posts, rss

ATOM_LINK = '<link xmlns="http://www.w3.org/2005/Atom" rel="next" href="{}"/>'


def page_number(watcher):
    return int(watcher.address.partition("page=")[2] or 1)


def show_page(watcher, numbers, size=3):
    """Answer the watcher's next request from a list, as a feed or as JSON with a Link header."""
    page = page_number(watcher)
    shown, more = numbers[(page - 1) * size : page * size], page * size < len(numbers)
    if watcher.reading.kind is Kind.FEED:
        head = ATOM_LINK.format(f"?page={page + 1}") if more else ""
        return watcher.show(rss(*posts(*shown), head=head))
    body = json.dumps([{"id": n, "title": f"Post {n}"} for n in shown])
    return watcher.show(body, links=(("next", f"{URL}?page={page + 1}"),) if more else ())


def walk(watcher, numbers, size=3):
    """One round: the titles that it finds, and the probes that it takes."""
    findings = [show_page(watcher, numbers, size)]
    while page_number(watcher) > 1:
        findings.append(show_page(watcher, numbers, size))
    return [item.title for finding in findings for item in finding.new], len(findings)


@pytest.fixture(params=[Kind.FEED, Kind.JSON])
def watcher(request):
    return Watcher(request.param, pages=3, select="$[*]" if request.param is Kind.JSON else None)


def test_the_whole_first_round_is_baseline_and_stops_at_the_limit(watcher):
    assert walk(watcher, range(20, 0, -1)) == ([], 3)


def test_a_row_that_moves_between_pages_is_not_new_and_one_on_a_later_page_is(watcher):
    walk(watcher, [9, 8, 7, 6, 4, 3, 2])
    assert walk(watcher, [10, 9, 8, 7, 6, 5, 4, 3, 2]) == (["Post 10", "Post 5"], 3)
    assert walk(watcher, [2, 3, 4, 5]) == ([], 2)


def test_a_page_that_the_list_grows_into_is_news(watcher):
    assert walk(watcher, [1, 2, 3]) == ([], 1)
    assert walk(watcher, [1, 2, 3, 4]) == (["Post 4"], 2)


def test_a_page_that_failed_in_the_first_round_is_baseline_when_it_is_read(watcher):
    show_page(watcher, [6, 5, 4, 3, 2, 1])
    with pytest.raises(DetectionError):
        watcher.show("")
    assert walk(watcher, [7, 6, 5, 4, 3, 2, 1]) == (["Post 7"], 3)


def test_a_page_of_new_rows_is_no_overflow_while_later_pages_are_read(watcher):
    walk(watcher, [3, 2, 1])
    assert not show_page(watcher, [6, 5, 4, 3, 2, 1]).overflowed


def test_an_edit_makes_every_page_baseline_again(watcher):
    walk(watcher, [2, 1])
    watcher.edit(url=URL + "/other")
    assert walk(watcher, range(50, 41, -1)) == ([], 3)


def test_without_the_setting_a_next_link_is_not_followed():
    assert walk(Watcher(Kind.FEED), range(9)) == ([], 1)


def test_a_page_that_links_to_itself_ends_the_round():
    assert Watcher(pages=5).show(rss(*posts(1), head=ATOM_LINK.format(URL))).follow is None


def test_a_json_feed_names_its_next_page():
    body = json.dumps({"items": [{"id": 1}], "next_url": "?page=2"})
    assert Watcher(Kind.FEED, pages=2).show(body).follow.url == f"{URL}?page=2"


def test_an_update_is_found_on_any_page_of_a_long_list():
    watcher = Watcher(Kind.FEED, pages=4, updates=True)
    walk(watcher, range(320), 80)
    for _ in range(2):
        show_page(watcher, range(320), 80)
    body = rss(*posts(*range(160, 240))).replace("Post 200", "Edited")
    assert watcher.news(body) == ["Edited"]

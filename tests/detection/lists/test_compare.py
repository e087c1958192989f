import json

import pytest

from monitor.detection import Basis, DetectionError
from monitor.target import Kind
from monitor.times import rfc3339
from tests.detection.watcher import DAY, NOW, URL, Watcher, html, post, posts, rss, watching

NEXT = NOW + 660  # when `arrival` is shown, ten minutes after the baseline


def arrival(date, timezone=None, **answer):
    (item,) = watching(rss(), timezone=timezone).show(rss(post(1, date=date)), 600, **answer).new
    return item


def test_the_first_probe_is_a_baseline_and_is_not_timed():
    finding = Watcher().show(rss(*posts(2, 1)))
    assert finding.new == ()
    assert [(item.id, item.delay) for item in finding.baseline] == [("id-1", None), ("id-2", None)]


def test_an_empty_feed_is_a_baseline():
    finding = watching(rss()).show(rss(post(1)))
    assert (len(finding.new), finding.overflowed) == (1, False)


def test_history_holds_only_dates_that_can_be_trusted():
    dates = (NOW - DAY, NOW + DAY, "2024-01-01", "2024-01-01 10:00", None)
    entries = (post(n, date=date) for n, date in enumerate(dates))
    assert Watcher().show(rss(*entries)).history == (NOW - DAY,)


def test_new_items_come_oldest_first():
    assert watching(rss(post(0))).news(rss(*posts(2, 3, 1))) == ["Post 1", "Post 2", "Post 3"]
    assert watching(rss()).news(rss(*posts(2, 1, date=None))) == ["Post 1", "Post 2"]


def test_a_feed_of_only_new_entries_has_overflowed():
    watcher = watching(rss(*posts(2, 1)))
    assert not watcher.show(rss(*posts(3, 2))).overflowed
    assert watcher.show(rss(*posts(9, 8))).overflowed


@pytest.mark.parametrize("age", [0, 45, 600 + 3600])
def test_delay_runs_from_a_plausible_date(age):
    item = arrival(NEXT - age)
    assert (item.delay, item.basis, item.published) == (age, Basis.PUBLISHED, NEXT - age)


@pytest.mark.parametrize(
    "date",
    [
        rfc3339(NEXT - 45).removesuffix("Z"),
        rfc3339(NEXT - 45).replace("Z", " IST"),
        rfc3339(NEXT)[:10],
        "last Tuesday",
        None,
        NEXT + 1,
        NEXT - 600 - 3601,
        NEXT - 3000 * DAY,
    ],
)
def test_an_item_with_a_doubtful_date_is_detected_with_an_estimated_delay(date):
    item = arrival(date)
    assert (item.delay, item.basis) == (300, Basis.ESTIMATED)


@pytest.mark.parametrize("zone", ["", " IST"])
def test_the_targets_timezone_makes_a_local_date_exact(zone):
    local = rfc3339(NEXT - 45 + 5.5 * 3600).replace("Z", zone)
    assert arrival(local, timezone="Asia/Kolkata").delay == 45


@pytest.mark.parametrize("offset", [900, -7200])
def test_the_servers_clock_offset_is_taken_out_of_the_delay(offset):
    item = arrival(NEXT - 45 + offset, clock_offset=offset)
    assert (item.delay, item.basis) == (45, Basis.PUBLISHED)


def test_delay_is_not_negative_after_our_clock_steps_back():
    assert watching(rss()).show(rss(post(1)), after=-500).new[0].delay == 0


@pytest.mark.parametrize("before", [rss(post(1)), html("Prices")])
def test_after_an_edit_only_entries_dated_since_the_last_probe_are_new(before):
    watcher = watching(before)
    watcher.edit(url=URL + "/2")
    entries = post(2), post(3, date=None), post(4, date=NOW + 90), post(5, date=NOW + DAY)
    finding = watcher.show(rss(*entries))
    assert [item.title for item in finding.new] == ["Post 4"]
    assert (len(finding.baseline), finding.overflowed) == (3, False)
    assert watcher.news(rss(post(6), *entries)) == ["Post 6"]


def test_an_edit_keeps_what_was_seen():
    watcher = watching(rss(*posts(2, 1)))
    watcher.edit(kind=Kind.FEED)
    assert watcher.show(rss(post(2, date=NOW + 90))).new == ()
    assert watcher.news(rss(*posts(2, 1))) == []


def test_an_edit_to_a_feed_that_dates_everything_now_is_no_flood():
    watcher = watching(rss())
    watcher.edit(url=URL + "/2")
    assert watcher.news(rss(*posts(*range(30), date=NOW + 120))) == []


def test_an_edit_to_another_feed_with_the_same_guids_hides_none_of_its_entries():
    watcher = watching(rss(*posts(4, 3, 2, 1)))
    watcher.edit(url=URL + "/2")
    other = [post(50 + n, guid=f"id-{n}") for n in (3, 2, 1)]
    assert len(watcher.show(rss(*other[1:])).baseline) == 2
    assert watcher.news(rss(*other)) == ["Post 53"]


def test_item_text_is_printable_and_bounded():
    entry = post(1, guid="g" * 9000, title="\u202e\x7fA\n\tB" + "c" * 9000, link="javascript:x()")
    (item,) = Watcher().show(rss(entry)).baseline
    assert item.title.startswith("A Bc")
    assert (len(item.id), len(item.title), item.url) == (500, 500, None)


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

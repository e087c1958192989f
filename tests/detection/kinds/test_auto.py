import pytest

from monitor.detection import DetectionError
from monitor.target import Fields, Kind
from tests.detection.watcher import (
    CHALLENGE,
    LOGIN,
    NOW,
    URL,
    Watcher,
    html,
    post,
    posts,
    rss,
    watching,
)

ADVERT = '<link rel="alternate" type="application/atom+xml" href="/feed">'


@pytest.mark.parametrize(
    ("body", "content_type", "kind"),
    [
        (rss(), "text/html", Kind.FEED),
        ('<feed xmlns="http://www.w3.org/2005/Atom"/>', "", Kind.FEED),
        ('{"version": "https://jsonfeed.org/version/1", "items": []}', "text/plain", Kind.FEED),
        ('{"items": ["<rss></rss>"]}', "", Kind.JSON),
        ("[1, 2]", "application/json", Kind.JSON),
        ("<urlset></urlset>", "", Kind.SITEMAP),
        (html("Hello", ADVERT), "text/html", Kind.PAGE),
        ("<config><feed>x</feed></config>", "text/xml", Kind.PAGE),
        ("[INFO] started", "text/plain", Kind.PAGE),
        (b"\x89PNG\0\0", "image/png", Kind.PAGE),
    ],
)
def test_the_content_decides_the_kind(body, content_type, kind):
    assert Watcher().show(body, content_type=content_type).kind is kind


def test_a_list_of_urls_is_a_sitemap_when_its_name_says_so():
    assert Watcher(url=URL + "/sitemap.txt").show(URL).kind is Kind.SITEMAP
    assert Watcher().show(URL).kind is Kind.PAGE


@pytest.mark.parametrize(
    ("setting", "body", "kind"),
    [
        ({"select": "title"}, rss(), Kind.PAGE),
        ({"items": "p"}, "<p>A", Kind.PAGE),
        ({"select": "$[*]"}, "[1]", Kind.JSON),
        ({"ignore": ("$.now",)}, '{"a": 1}', Kind.JSON),
        ({"embedded": "script"}, "<script>[1]</script>", Kind.JSON),
        ({"fields": Fields(id="n")}, '[{"n": 1}]', Kind.JSON),
    ],
)
def test_other_settings_make_the_kind_evident(setting, body, kind):
    assert Watcher(**setting).show(body).kind is kind


def test_the_kind_is_settled_once_and_kept():
    with pytest.raises(DetectionError, match="expected a feed"):
        watching(rss(post(1))).show(html("Down for maintenance"))
    assert watching(html("Hello")).show('{"a": 1}').kind is Kind.PAGE


def test_a_page_that_turns_out_to_be_a_feed_becomes_one_with_no_flood():
    watcher = watching(html("Welcome to nginx"))
    finding = watcher.show(rss(*posts(3, 2, 1)))
    assert (finding.kind, finding.new, len(finding.baseline)) == (Kind.FEED, (), 3)
    assert watcher.news(rss(*posts(4, 3, 2))) == ["Post 4"]


def test_what_that_feed_published_since_the_last_probe_is_news_unless_all_of_it_was():
    fresh = posts(9, 8, date=lambda n: NOW + 60 + n)
    assert watching(html("Hello")).news(rss(fresh[0], post(1))) == ["Post 9"]
    assert watching(html("Hello")).news(rss(*fresh)) == []


@pytest.mark.parametrize("settings", [{"kind": Kind.PAGE}, {"select": "title"}])
def test_a_page_by_its_settings_stays_one(settings):
    assert watching(html("Hello"), **settings).show(rss(post(1))).kind is Kind.PAGE


def test_a_page_that_advertises_a_feed_stays_a_page_and_names_it():
    watcher = Watcher()
    for text in ("Hello", "Hello", "Goodbye"):
        finding = watcher.show(html(text, ADVERT))
        assert finding.kind is Kind.PAGE and "https://example.org/feed" in finding.note


@pytest.mark.parametrize("form", ["cb({{'n': {}}});", '{{"n": 0}}\n{{"n": {}}}', "OK {}"])
def test_text_that_is_only_labelled_as_json_is_watched_as_text(form):
    watcher = Watcher()
    findings = [watcher.show(form.format(n), content_type="application/json") for n in (1, 2)]
    assert [(each.kind, len(each.new)) for each in findings] == [(Kind.PAGE, 0), (Kind.PAGE, 1)]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (CHALLENGE, "bot challenge"),
        (LOGIN, "login page.*kind: page"),
        ("", "empty body"),
        (rss(post(1))[:60], "cut off"),
        ('{"version": "https://jsonfeed.org/ver', "cut off"),
    ],
)
def test_a_doubtful_first_answer_settles_nothing(body, cause):
    watcher = Watcher()
    with pytest.raises(DetectionError, match=cause):
        watcher.show(body)
    assert len(watcher.show(rss(post(1))).baseline) == 1


def test_a_page_at_a_feeds_address_settles_nothing():
    with pytest.raises(DetectionError, match="expected a feed or a sitemap"):
        Watcher(url=URL + "/news.rss").show(html("Down for maintenance"))

import json

import pytest

from monitor.detection import DetectionError, Follow
from monitor.target import Kind
from tests.detection.watcher import CHALLENGE, LOGIN, URL, Watcher, html, post, posts, rss, watching

FEED = "https://example.org/feed.xml"


def advertising(*addresses):
    links = (f'<link rel="alternate" type="application/rss+xml" href="{a}">' for a in addresses)
    return html("<h1>Welcome</h1>", "".join(links))


def atom(inner, attributes=""):
    return f'<feed xmlns="http://www.w3.org/2005/Atom" {attributes}><entry>{inner}</entry></feed>'


def only(body):
    (item,) = Watcher().show(body).baseline
    return item


@pytest.mark.parametrize(
    "body",
    [
        rss(post(1, guid="a1", link="/a", title="A", date="Thu, 01 Jan 1970 00:01:00 GMT")),
        atom(
            '<id>a1</id><title type="html">&lt;b>A&lt;/b></title><link href="a"/>'
            '<link rel="replies" href="/c"/><updated>1971-01-01T00:00:00Z</updated>'
            "<published>1970-01-01T00:01:00Z</published>"
        ),
        '<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
        ' xmlns="http://purl.org/rss/1.0/" xmlns:d="http://purl.org/dc/elements/1.1/"><channel/>'
        '<item r:about="a1"><title>A</title><link>/a</link><d:date>1970-01-01T00:01:00Z</d:date>'
        "</item></r:RDF>",
        '{"version": "https://jsonfeed.org/version/1.1", "items": [{"id": "a1", "title": "A",'
        ' "url": "/a", "date_published": "1970-01-01T00:01:00Z"}]}',
    ],
    ids=["rss", "atom", "rdf", "json"],
)
def test_every_format_gives_the_same_item(body):
    item = only(body)
    assert (item.id, item.title, item.url, item.published) == (
        "a1",
        "A",
        "https://example.org/a",
        60,
    )


def test_xml_base_applies_to_links_and_not_to_ids():
    item = only(atom('<id>7</id><link href="a"/>', 'xml:base="/blog/"'))
    assert (item.id, item.url) == ("7", "https://example.org/blog/a")


@pytest.mark.parametrize(
    ("inner", "url"),
    [
        ("<guid>https://example.org/a</guid>", "https://example.org/a"),
        ('<guid isPermaLink="false">https://example.org/a</guid>', None),
        ("<guid>17</guid>", None),
        ('<guid>17</guid><enclosure url="/a.mp3"/>', "https://example.org/a.mp3"),
    ],
)
def test_an_entry_with_no_link_uses_its_permalink_or_enclosure(inner, url):
    assert only(rss(f"<item>{inner}</item>")).url == url


@pytest.mark.parametrize("title", ["Vec<T> & a < b", "The <dialog> element"])
def test_angle_brackets_in_a_plain_title_are_text(title):
    assert only(rss(post(1, title=title))).title == title


def test_an_xml_id_that_repeats_does_not_matter():
    assert only(rss('<item xml:id="a"><guid xml:id="a">1</guid></item>')).id == "1"


def test_a_feed_that_turns_malformed_keeps_its_identities():
    body = rss(*posts(2, 1, guid=None, title=lambda n: f"Q&A {n}", text="x"))
    assert watching(body).news(body.replace(">x<", "><p>x<br><")) == []


def test_a_json_feed_may_have_numbers_for_ids():
    def feed(*ids):
        return json.dumps({"items": [{"id": n, "content_text": f"Note {n}"} for n in ids]})

    assert watching(feed(1), Kind.FEED).news(feed(2, "1")) == ["Note 2"]


@pytest.mark.parametrize(
    ("ttl", "seconds"), [(" 30 ", 1800), ("-1", 0), ("soon", 0), ("9" * 99, 0)]
)
def test_ttl_says_how_long_the_feed_stays_fresh(ttl, seconds):
    assert Watcher().show(rss(head=f"<ttl>{ttl}</ttl>")).fresh_for == seconds


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (LOGIN, 200, "a login page"),
        (CHALLENGE, 200, "a bot challenge"),
        (html("<script>solve()</script>", ""), 202, "a bot challenge"),
        (html("Back soon", "<title>Maintenance</title>"), 200, "a maintenance page"),
        (advertising("/other.xml"), 200, "an HTML page"),
        ("", 200, "an empty body"),
        ('{"error": "quota"}', 200, "no list of `items`"),
        ('{"items": [{"id": "a', 200, "cut off"),
    ],
)
def test_something_else_in_place_of_a_feed_is_an_error_that_names_it(body, status, cause):
    watcher = watching(rss(post(1)))
    with pytest.raises(DetectionError, match=cause):
        watcher.show(body, status=status)
    assert watcher.news(rss(*posts(2, 1))) == ["Post 2"]


def following(**settings):
    watcher = Watcher(Kind.FEED, **settings)
    finding = watcher.show(advertising("ftp://example.org/f", "/comments.xml", "/feed.xml"))
    assert (finding.discovery_only, finding.follow) == (True, Follow(FEED))
    return watcher


def test_an_advertised_feed_is_followed_and_its_first_read_is_the_baseline():
    watcher = following()
    assert len(watcher.show(rss(post(1))).baseline) == 1
    assert watcher.news(rss(*posts(2, 1))) == ["Post 2"]


def test_a_page_at_the_advertised_address_is_an_error_and_the_way_is_found_again():
    watcher = following()
    watcher.show(rss(post(1)))
    with pytest.raises(DetectionError, match="expected a feed"):
        watcher.show(advertising("/third.xml"))
    assert watcher.show(advertising("/third.xml", "/feed.xml")).follow == Follow(FEED)
    assert watcher.news(rss(*posts(2, 1))) == ["Post 2"]


@pytest.mark.parametrize("edited", [False, True])
def test_pages_that_advertise_each_other_do_not_loop(edited):
    watcher = watching(rss(), Kind.FEED) if edited else Watcher(Kind.FEED)
    if edited:
        watcher.edit(url=URL + "/blog")
    watcher.show(advertising(FEED))
    with pytest.raises(DetectionError):
        watcher.show(advertising(URL))


def test_a_page_that_advertises_another_feed_later_causes_no_flood():
    watcher = following()
    watcher.show(rss(post(1)))
    watcher.follow = None
    watcher.show(advertising("/new.xml"))
    assert watcher.news(rss(*posts(8, 7))) == []
    assert watcher.news(rss(*posts(9, 8, 7))) == ["Post 9"]


def test_a_login_page_is_not_followed_to_the_feed_it_advertises():
    with pytest.raises(DetectionError, match="login page"):
        Watcher(Kind.FEED).show(LOGIN.replace("<form>", advertising(FEED) + "<form>"))


def test_the_memory_does_not_hold_the_targets_address():
    assert b"s3cret" not in following(url=URL + "?key=s3cret").past.memory


@pytest.mark.parametrize("attributes", ['uri="at://elsewhere/1"', 'url="/x" type="text/html"'])
def test_a_links_text_wins_over_its_attributes(attributes):
    item = only(rss(f"<item><title>A</title><link {attributes}>{FEED}</link></item>"))
    assert item.url == FEED


@pytest.mark.parametrize(
    ("title", "meant"),
    [("<![CDATA[Q & A]]>", "Q & A"), (" <![CDATA[<b>A</b>]]> ", "A"), ("On <![CDATA[x]]>",) * 2],
)
def test_escaped_cdata_markers_around_a_text_are_dropped(title, meant):
    assert only(rss(post(1, title=title))).title == meant


@pytest.mark.parametrize(
    "tags",
    [
        "<reason>Cause {}</reason>",
        "<createdAt>2025-06-1{}</createdAt>",
        "<ticket_id>{}</ticket_id>",
    ],
)
def test_a_publishers_own_tags_tell_entries_apart(tags):
    def outages(*numbers):
        return rss(*(f"<item><title>Outage</title>{tags.format(n)}</item>" for n in numbers))

    assert watching(outages(5)).news(outages(6, 5)) == ["Outage"]


def test_a_change_in_a_publishers_own_tags_is_an_edit():
    entry = "<item><title>Film</title><seeders>{0}</seeders><size>{0} MB</size></item>".format
    assert watching(rss(entry(1))).news(rss(entry(2))) == []


@pytest.mark.parametrize(
    ("document", "kind"),
    [
        ({"version": "1.1", "items": [{"id": "1", "content_text": "A"}]}, Kind.FEED),
        ({"version": 1, "title": "Blog", "items": [{"id": "1", "url": "/a"}]}, Kind.FEED),
        ({"version": "1", "feed_url": FEED, "items": []}, Kind.FEED),
        ({"version": 1, "items": [{"id": 1, "stock": 4}]}, Kind.JSON),
        ({"version": "2.3", "title": "Shop", "items": [{"id": 1, "url": "/a"}]}, Kind.JSON),
    ],
)
def test_a_bare_version_makes_a_json_feed_only_with_the_formats_keys(document, kind):
    assert Watcher().show(json.dumps(document)).kind is kind


def moved(address):
    return rss(post(1), head=f'<i:new-feed-url xmlns:i="urn:itunes">{address}</i:new-feed-url>')


@pytest.mark.parametrize(
    ("address", "shown"), [(FEED, FEED), (URL.replace("https", "http") + "/", None), ("", None)]
)
def test_a_podcasts_new_address_is_shown_unless_it_is_there_already(address, shown):
    assert watching(rss(post(1))).show(moved(address)).moved_to == shown


def redirect(address):
    return f'<?xml version="1.0"?><redirect><newLocation>{address}</newLocation></redirect>'


def test_a_redirect_is_followed_and_shown_and_loses_nothing():
    watcher = watching(rss(post(1)))
    assert watcher.show(redirect(FEED)).follow == Follow(FEED)
    finding = watcher.show(rss(*posts(2, 1)))
    assert ([item.title for item in finding.new], finding.moved_to) == (["Post 2"], FEED)


def test_a_second_redirect_or_an_empty_one_is_an_error():
    watcher = Watcher()
    watcher.show(redirect(FEED))
    with pytest.raises(DetectionError, match=f"has moved to {URL}"):
        watcher.show(redirect(URL))
    with pytest.raises(DetectionError, match="has ended"):
        watcher.show(redirect(""))


HUB = "https://hub.example/"
HUB_LINKS = (
    f'<link xmlns="http://www.w3.org/2005/Atom" rel="hub" href="{HUB}"/>'
    '<link xmlns="http://www.w3.org/2005/Atom" rel="self" href="/feed.xml"/>'
)


@pytest.mark.parametrize(
    "body",
    [
        rss(post(1), head=HUB_LINKS),
        rss("<item><title>Broken<br></title></item>", head=HUB_LINKS),
        f'<feed><title type="html">&lt;b>News&lt;/b></title>{HUB_LINKS}<entry/></feed>',
        json.dumps(
            {"title": "News", "feed_url": FEED, "items": []}
            | {"hubs": [{"type": "rssCloud", "url": URL}, {"type": "WebSub", "url": HUB}]}
        ),
    ],
    ids=["rss", "malformed", "atom", "json"],
)
def test_every_format_gives_its_title_hub_and_topic(body):
    finding = Watcher(Kind.FEED).show(body)
    assert (finding.title, finding.hubs, finding.topic) == ("News", (HUB,), FEED)


def test_link_headers_name_the_hub_and_topic_ahead_of_the_body():
    links = ("hub", HUB + "2"), ("self", URL)
    finding = Watcher().show(rss(head=HUB_LINKS), links=links)
    assert (finding.hubs, finding.topic) == ((HUB + "2",), URL)


def test_a_target_with_secrets_has_no_topic():
    assert Watcher().show(rss(head=HUB_LINKS), secrets=("s3cret",)).topic is None


def test_a_new_entrys_summary_is_the_start_of_its_description_as_plain_text():
    watcher = watching(rss(post(1)))
    described = post(2, text="<p>About <b>tea</b>pots &amp; cups</p>" + "more " * 500)
    untitled = post(3, title=None, text="Only a description")
    summaries = [item.summary for item in watcher.show(rss(untitled, described, post(1))).new]
    assert summaries[0].startswith("About teapots & cups more") and len(summaries[0]) == 500
    assert summaries[1] is None

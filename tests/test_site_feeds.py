import pytest

from monitor.site_feeds import certain_feed, channel_feed, known_feed, usual_feeds

CHANNEL = "UCabcdefghijklmnopqrstu_"
VIDEOS = "www.youtube.com/feeds/videos.xml"


@pytest.mark.parametrize(
    ("page", "feed"),
    [
        (f"youtube.com/channel/{CHANNEL}/videos?view=0", f"{VIDEOS}?channel_id={CHANNEL}"),
        ("m.youtube.com/user/someone", f"{VIDEOS}?user=someone"),
        ("www.youtube.com/playlist?si=x&list=PL1-a", f"{VIDEOS}?playlist_id=PL1-a"),
        ("github.com/me/tool", "github.com/me/tool/releases.atom"),
        ("github.com/me/tool.git", "github.com/me/tool/releases.atom"),
        ("github.com/me/three.js/releases/tag/v1.2", "github.com/me/three.js/releases.atom"),
        ("github.com/me/tool/tags", "github.com/me/tool/tags.atom"),
        ("github.com/me/tool/commits/main/", "github.com/me/tool/commits/main.atom"),
        ("git.example/me/tool/releases/", "git.example/me/tool/releases.atom"),
        ("old.reddit.com/r/python/", "old.reddit.com/r/python/.rss"),
        ("www.reddit.com/r/a+b/top?t=week", "www.reddit.com/r/a+b/top/.rss?t=week"),
        ("reddit.com/u/someone", "reddit.com/user/someone/.rss"),
        ("social.example/@someone", "social.example/@someone.rss"),
        ("social.example/@someone@Home.example", "home.example/@someone.rss"),
    ],
)
def test_a_page_of_a_known_shape_names_its_feed(page, feed):
    assert known_feed(f"https://{page}") == f"https://{feed}"


@pytest.mark.parametrize(
    "page",
    [
        "www.youtube.com/@handle",
        "github.com/me/tool/releases.atom",
        "github.com/me/tool/commits/main.atom",
        "api.github.com/repos/me/tool/releases",
        "shop.example/shoes/red",
        "www.reddit.com/r/python/.rss",
        "social.example/@someone.rss",
        "social.example/@someone/1234",
    ],
)
def test_other_pages_and_feeds_themselves_name_none(page):
    assert known_feed(f"https://{page}") is None


def test_a_shape_is_certain_only_on_its_own_site():
    assert certain_feed("https://github.com/me/tool/releases")
    assert certain_feed("https://git.example/me/tool/releases") is None


def test_a_channels_page_gives_its_own_id_and_not_one_that_it_links_to():
    page = f'<a href="/channel/UC{"x" * 22}"></a><script>{{"externalId":"{CHANNEL}"}}</script>'
    feed = channel_feed("https://www.youtube.com/@handle", page.encode())
    assert feed == f"https://{VIDEOS}?channel_id={CHANNEL}"


def test_usual_places_are_under_a_folder_but_not_under_a_file():
    assert "https://a.example/blog/index.xml" in usual_feeds("https://a.example/blog/")
    assert usual_feeds("https://a.example/terms.html") == []

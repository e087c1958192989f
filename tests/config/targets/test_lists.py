import pytest

from monitor.config.problems import ConfigError, Problems
from monitor.config.targets.lists import parse_opml


def feeds(body):
    problems = Problems()
    found = [feed[1:4] for feed in parse_opml(f"<opml><body>{body}</body></opml>", "f", problems)]
    problems.raise_if_any()
    return found


@pytest.mark.parametrize(
    ("outline", "url", "title"),
    [
        ('text="A &amp; B&#39;s" xmlUrl="u?a&amp;b"', "u?a&b", "A & B's"),
        ('text="A & B" xmlUrl="u?a=1&copy=2&lang=en"', "u?a=1&copy=2&lang=en", "A & B"),
        ('text="The "Times". Top" xmlUrl="u"', "u", 'The "Times". Top'),
        ('text="A" description="<a href="x">b</a><br/><!-- c -->" xmlUrl="u"', "u", "A"),
        ("TITLE='A'\n  XMLURL = ' u '", "u", "A"),
        ('text="A"xmlUrl=http://a/b', "http://a/b", "A"),
        ('type="rss" url="u"', "u", None),
        ('text="&lol;" xmlUrl="u"', "u", "&lol;"),
    ],
)
def test_an_outline_is_read_however_it_is_written(outline, url, title):
    assert feeds(f"<outline {outline} />") == [(url, title, None)]


def test_the_nearest_folder_is_the_group():
    assert feeds("""
        <outline text="outer">
          <outline text="empty"/>
          <outline text="inner"><outline xmlUrl="a"></outline><outline xmlUrl="b"/></outline>
          <outline xmlUrl="c"/>
        </outline>
        <outline xmlUrl="d"/>
    """) == [("a", None, "inner"), ("b", None, "inner"), ("c", None, "outer"), ("d", None, None)]


def test_a_feed_in_a_comment_is_left_out():
    body = '<outline text="<b>" xmlUrl="a"/> <!-- <outline xmlUrl="b"/> --><outline xmlUrl="c"/>'
    assert [url for url, _, _ in feeds(body)] == ["a", "c"]


@pytest.mark.parametrize("before", ["", '<outline xmlUrl="a"/>'])
def test_a_feed_whose_tag_is_destroyed_is_not_lost_in_silence(before):
    with pytest.raises(ConfigError, match="a tag is broken"):
        feeds(f'{before}<outlin xmlUrl="b"/>')

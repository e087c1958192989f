import pytest

from monitor.detection import DetectionError, LimitExceeded
from monitor.target import Kind
from tests.detection.watcher import Watcher, html, post, posts, rss, watching


def titled(markup):
    return rss(f"<item><guid>1</guid><title>{markup}</title></item>")


def title_of(body):
    finding = Watcher().show(body)
    assert finding.kind is Kind.FEED
    return finding.baseline[0].title


@pytest.mark.parametrize(
    "junk",
    [
        "\n\n  ",
        "\ufeff\ufeff",
        "Notice: undefined index\n",
        "<br />\n<b>Warning</b>: headers already sent in <b>feed.php</b><br />\n",
        "<!-- was <feed> once -->",
    ],
)
def test_junk_around_the_xml_is_passed_over(junk):
    assert title_of(f'{junk}<?xml version="1.0"?>{titled("A")}{junk}') == "A"


def test_a_feed_that_is_the_whole_body_of_a_page_is_a_feed():
    assert title_of(html(titled("A"))) == "A"


def test_a_page_that_shows_a_feed_as_an_example_is_a_page():
    assert Watcher().show(html(f"<textarea>{titled('A')}</textarea>")).kind is Kind.PAGE


@pytest.mark.parametrize(
    ("markup", "title"),
    [
        ("A\x00\x08\x0bB\uffff", "AB"),
        ("A&#0;&#x1b;&#1114112;B", "AB"),
        ("&#55357;&#56832; &#xD83D;", "😀"),
        ("Q&A &copy; &nosuch; caf&eacute;", "Q&A © &nosuch; café"),
    ],
)
def test_control_characters_and_bad_references_are_mended(markup, title):
    assert title_of(titled(markup)) == title


def test_a_bare_ampersand_in_a_link_is_kept():
    link = "https://example.org/?a=1&copy=2"
    assert Watcher().show(rss(f"<item><link>{link}</link></item>")).baseline[0].url == link


def test_a_feed_cut_off_anywhere_is_an_error_never_half_an_entry():
    body = rss(post(2), "<item><title><![CDATA[About </rss> tags, at length]]></title></item>")
    watcher = watching(rss(*posts(1)))
    for end in range(len("<rss "), body.index("</channel>")):
        with pytest.raises(DetectionError, match="cut off"):
            watcher.show(body[:end])


def test_a_documents_own_entities_are_filled_in():
    assert (
        title_of('<!DOCTYPE rss [<!ENTITY a "A"><!ENTITY b "&a;B">]>' + titled("&b;&amp;")) == "AB&"
    )


def test_external_entities_and_dtds_are_never_read(tmp_path):
    (secret := tmp_path / "secret").write_text("hidden")
    (dtd := tmp_path / "feed.dtd").write_text('<!ENTITY d "hidden">')
    doctype = f'<!DOCTYPE rss SYSTEM "{dtd.as_uri()}" [<!ENTITY e SYSTEM "{secret.as_uri()}">]>'
    assert title_of(doctype + titled("A&e;&d;")) == "A&d;"


@pytest.mark.parametrize(
    ("entities", "use"),
    [
        ({"e0": "lol"} | {f"e{n + 1}": f"&e{n};" * 30 for n in range(7)}, "&e7;"),
        ({"big": "x" * 50_000}, "&big;" * 50_000),
        ({"loop": "&loop;"}, "&loop;"),
    ],
    ids=["nested", "repeated", "circular"],
)
def test_entities_that_expand_without_bound_are_refused(entities, use):
    declared = "".join(f'<!ENTITY {name} "{value}">' for name, value in entities.items())
    with pytest.raises(LimitExceeded, match="XML entities"):
        title_of(f"<!DOCTYPE rss [{declared}]>{titled(use)}")

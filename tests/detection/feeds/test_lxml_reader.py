"""The fast reader against its reference, feedparser, on feeds such as publishers write.

benchmarks/fuzz_detection.py does the same with feeds that make no sense, most of which the fast
reader declines.
"""

from collections import Counter
from datetime import datetime, timedelta, timezone
from email.utils import format_datetime
from xml.sax.saxutils import escape, quoteattr

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.detection.feeds import lxml_reader
from monitor.detection.feeds.xml_feed import count_entries, read_with_feedparser
from monitor.detection.formats import xmltext

URL = "https://example.org/news/feed"
NAMESPACES = (
    'xmlns:dc="http://purl.org/dc/elements/1.1/"'
    ' xmlns:content="http://purl.org/rss/1.0/modules/content/"'
    ' xmlns:media="http://search.yahoo.com/mrss/"'
    ' xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
)
NOTHING = st.just("")


def one_of(*values):
    return st.sampled_from(values)


def rarely(unusual, usual):
    return st.integers(0, 15).flatmap(lambda roll: unusual if roll == 7 else usual)


def optional(part):
    return st.integers(0, 3).flatmap(lambda roll: NOTHING if roll == 3 else part)


def attribute(name, values):
    return values.map(lambda value: f" {name}={quoteattr(value)}")


def element(name, content, attributes=NOTHING):
    return st.builds(f"<{name}{{}}>{{}}</{name}>".format, attributes, content)


def joined(*parts):
    return st.tuples(*parts).map("".join)


def shuffled(*parts):
    return st.tuples(*parts).flatmap(st.permutations).map("\n".join)


def written(texts):
    """Each way to put a text into XML."""
    ways = one_of(
        escape,
        lambda text: f"\n  {escape(text)}\n",
        lambda text: f"<![CDATA[{text}]]>",
        lambda text: escape(text).encode("ascii", "xmlcharrefreplace").decode(),
    )
    return st.builds(lambda write, text: write(text), ways, texts)


WORDS = one_of(
    *("News", "Café", "日本語", "🎉", "\u00a0", "CafÃ©", "\x93quoted\x94", "\n", '"it\'s"'),
    *("AT&T", "a & b", "&amp;", "&eacute;", "&#8217;", "&unknown;", "1 < 2", "List<int>"),
    *("<b>bold</b>", "<br/>", '<a href="/x?a=1&amp;b=2">link</a>', "<p>One</p><p>Two</p>"),
) | st.text(st.characters(categories=("L", "N", "P", "Sm"), exclude_characters="]"), max_size=6)
TEXTS = st.lists(WORDS, max_size=4).map(" ".join)
LINKS = joined(
    rarely(
        one_of("", "/", "../", "//example.org/"),
        one_of("https://example.org/", "http://www.example.org:8080/a/../", "HTTPS://EXAMPLE.ORG/"),
    ),
    one_of("", "1", "2024/post.html", "é", "a%20b", "a b"),
    rarely(st.just("?a=1&amp;b=2"), one_of("", "?p=1", "?a=1&b=2", "?a=1&copy=2", "#top")),
)
IDS = LINKS | one_of("", "42", "a&b", "tag:example.org,2024:1", "urn:uuid:60a76c80", "Né 7")
MOMENTS = st.builds(
    lambda seconds, hours: datetime.fromtimestamp(seconds, timezone(timedelta(hours=hours))),
    st.integers(0, 2**31),
    one_of(0, -8, 5.5),
)
DATES = written(
    MOMENTS.map(format_datetime)
    | MOMENTS.map(datetime.isoformat)
    | one_of("", "2024-03-04", "Mo, 4 Mär 2024 10:00 MEZ", "soon")
)
BASE = rarely(attribute("xml:base", one_of("https://base.example/x/", "/archive/")), NOTHING)

RSS_ITEM = element(
    "item",
    shuffled(
        optional(
            element(
                "guid", written(IDS), optional(attribute("isPermaLink", one_of("true", "false")))
            )
        ),
        optional(element("link", written(LINKS))),
        optional(element("title", rarely(st.just("Raw <b>markup</b>"), written(TEXTS)))),
        optional(element("pubDate", DATES)),
        rarely(element("dc:date", DATES), NOTHING),
        optional(element("description", written(TEXTS))),
        optional(element("content:encoded", written(TEXTS))),
        optional(element("enclosure", NOTHING, attribute("url", LINKS))),
        one_of(
            "",
            "<category>News</category><dc:creator>Ann</dc:creator>",
            '<source url="https://other.example/feed">Other</source>',
            "<media:content><media:title>Photo</media:title></media:content>",
        ),
    ),
    BASE,
)
RDF_ITEM = element(
    "item",
    shuffled(
        optional(element("link", written(LINKS))),
        optional(element("title", written(TEXTS)) | element("dc:title", written(TEXTS))),
        optional(element("dc:date", DATES)),
        optional(element("description", written(TEXTS))),
        optional(element("content:encoded", written(TEXTS))),
    ),
    joined(optional(attribute("rdf:about", IDS)), BASE),
)


def atom_text(name):
    xhtml = st.just('<div xmlns="http://www.w3.org/1999/xhtml">A <b>bold</b> move</div>')
    return rarely(
        element(name, xhtml, st.just(' type="xhtml"')),
        element(name, written(TEXTS), optional(attribute("type", one_of("text", "html")))),
    )


ATOM_LINK = element(
    "link",
    NOTHING,
    joined(
        attribute("href", LINKS),
        optional(attribute("rel", one_of("alternate", "self", "enclosure", "replies"))),
        optional(attribute("type", one_of("text/html", "application/pdf"))),
    ),
)
ATOM_ENTRY = element(
    "entry",
    shuffled(
        optional(element("id", written(IDS))),
        optional(ATOM_LINK),
        optional(ATOM_LINK),
        optional(atom_text("title")),
        optional(element("published", DATES)),
        optional(element("updated", DATES)),
        optional(atom_text("summary")),
        optional(atom_text("content")),
        one_of(
            "",
            "<author><name>Ann</name><uri>https://ann.example/</uri></author>",
            "<source><id>urn:other</id><title>Other</title></source>",
        ),
    ),
    BASE,
)


def feeds(template, entry):
    entries = st.lists(entry, min_size=1, max_size=2).map("".join)
    return st.builds(template.format, BASE.map(NAMESPACES.__add__), entries).map(str.encode)


FEEDS = {
    "rss": feeds('<rss version="2.0" {}><channel><title>T</title>{}</channel></rss>', RSS_ITEM),
    "rdf": feeds(
        '<rdf:RDF xmlns="http://purl.org/rss/1.0/" {}><channel><title>T</title></channel>{}'
        "</rdf:RDF>",
        RDF_ITEM,
    ),
    "atom": feeds(
        '<feed xmlns="http://www.w3.org/2005/Atom" {}><title>T</title>{}</feed>', ATOM_ENTRY
    ),
}


def read_both(xml):
    """The entries from the fast reader, or None if it declined, and those from feedparser."""
    options = {"atom": xml.startswith(b"<feed"), "texts": True}
    fast = lxml_reader.read(xmltext.parse(xml), xml, count_entries(xml), **options)
    return fast, read_with_feedparser(xml, URL, **options)


def has_every_line(text, of):
    return all("".join(line.split()) in "".join(text.split()) for line in of.splitlines())


def assert_same(fast, reference):
    """Equal, but for the two known differences that the tests at the end of this file show."""
    assert fast._replace(detail="", text="") == reference._replace(detail="", text="")
    if not (fast.id and fast.title) or (fast.detail and fast.detail.isascii()):
        assert fast.detail == reference.detail
    assert has_every_line(fast.text, of=reference.text)
    assert has_every_line(reference.text, of=fast.text)


@pytest.mark.parametrize("format_name", FEEDS)
def test_the_fast_reader_takes_most_feeds_and_reads_them_as_feedparser_does(format_name):
    outcomes = Counter()

    @settings(max_examples=150)
    @given(FEEDS[format_name])
    def compare(xml):
        fast, reference = read_both(xml)
        outcomes["declined" if fast is None else "taken"] += 1
        if fast is not None:
            for pair in zip(fast, reference, strict=True):
                assert_same(*pair)

    compare()
    assert outcomes["taken"] > 2 * outcomes["declined"], outcomes


# Known differences. They do not touch the id, link, title or date. Removing one would change the
# hashes of descriptions, or the texts, that memories have stored.


def read_entry_with(parts):
    xml = f"<feed {NAMESPACES}><entry><id>1</id><title>A</title>{parts}</entry></feed>"
    [fast], [reference] = read_both(xml.encode())
    return fast, reference


@pytest.mark.parametrize(
    ("summary", "by_lxml", "by_feedparser"),
    [
        ("<summary>CafÃ©</summary>", "CafÃ©", "Café"),
        ('<summary type="xhtml"><p>Text</p></summary>', "", "<p>Text</p>"),
        ("<description>A <b>b</b></description>", "A", "A <b>b</b>"),
        ("<media:group><media:description>Text</media:description></media:group>", "", "Text"),
    ],
)
def test_the_description_may_differ_if_there_is_an_id_and_a_title(summary, by_lxml, by_feedparser):
    fast, reference = read_entry_with(summary)
    assert (fast.detail, reference.detail) == (by_lxml, by_feedparser)


def test_a_summary_and_a_content_may_be_in_another_order_in_the_text():
    fast, reference = read_entry_with("<content>one</content><summary>two</summary>")
    assert (fast.text, reference.text) == ("two\none", "one\ntwo")

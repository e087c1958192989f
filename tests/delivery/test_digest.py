import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from monitor.delivery import messages_for_items, messages_for_notice
from monitor.delivery.digest import digest, inert
from monitor.settings import Channel, Destination
from monitor.storage.values import ItemRow
from tests.support.stored import target

CHAT = [Destination("chat", Channel.APPRISE, "json://127.0.0.1:1", notices=True)]
MARKDOWN = MarkdownIt("commonmark").enable(["strikethrough", "table"])
PIECES = [*"@<>[]()*_~`|\\#+-=!&;: \n\x1baé", "&#64;", "&lt;", "everyone", "<b>", "](", "__"]
hostile = st.lists(st.sampled_from(PIECES), max_size=25).map("".join)


def message(title, url=None, summary=None, name="news"):
    item = ItemRow(1, title, title, url, summary, None, 1.0, 1.0, "estimated", False)
    return messages_for_items(CHAT, target(name), [item])[0]


def test_a_lone_item_comes_with_its_link_and_summary():
    text = digest([message("Prices", "https://example.org/a?b=1&c=2", "was 5\nis 6")], 1000)
    assert text.title == "1 new item from news"
    assert text.body == "Prices\nhttps://example.org/a?b=1&c=2\nwas 5\nis 6"


def test_items_and_notices_share_a_digest_in_their_order():
    broke, mended = (messages_for_notice(CHAT, target("api"), e, 1)[0] for e in ("HTTP 500", None))
    text = digest([broke, message("One"), mended], 1000)
    assert text.title == "1 new item and 2 notices from 2 targets"
    assert text.body == "api is failing: HTTP 500\n\nnews: One\n\napi has recovered"


@pytest.mark.parametrize("title", ["Q&A: C# vs. my_lib | 50% (2/3)!", "日本語 👩‍💻 – “x”"])
def test_ordinary_titles_are_left_alone(title):
    assert inert(title, 200) == title


@given(hostile, hostile, hostile)
def test_no_title_link_or_summary_is_markup_or_a_mention(title, path, summary):
    text = digest([message(title, f"https://example.org/{path}", summary)], 10_000).body
    blocks = MARKDOWN.parse(text)
    assert {block.type for block in blocks} <= {"paragraph_open", "inline", "paragraph_close"}
    spans = [span for block in blocks for span in block.children or ()]
    assert {span.type for span in spans} <= {"text", "softbreak"}
    assert not set("@<>\x1b") & set("".join(span.content for span in spans))
    assert "||" not in text


def test_emphasis_cannot_hide_in_a_link():
    body = digest([message("t", "https://example.org/_a_/~~b~~/c_d/~e")], 1000).body
    assert body == "t\nhttps://example.org/%5Fa%5F/%7E%7Eb%7E%7E/c_d/~e"


@pytest.mark.parametrize("url", ["javascript:alert(1)", "slack://open", "https://x/" + "a" * 2000])
def test_only_web_links_of_a_sane_length_are_shown(url):
    assert digest([message("Title", url)], 10_000).body == "Title"


@given(st.integers(80, 2000), st.integers(1, 80), st.booleans())
def test_a_digest_fits_its_service_and_never_cuts_a_link(room, count, apart):
    link = "https://example.org/" + "a" * 60
    text = digest([message(f"Story {n}", link) for n in range(count)], room, apart)
    assert len(text.body) + (0 if apart else len(text.title)) <= room
    assert text.body.count("http") == text.body.count(link)
    assert text.title.startswith(f"{count} new item")
    assert "Story 0" in text.body

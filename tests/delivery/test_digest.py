import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from monitor.delivery.digest import digest
from monitor.delivery.messages import messages_for_items, messages_for_notice
from monitor.settings import Channel, Destination
from monitor.storage.rows import ItemRow
from tests.support.stored import target

CHAT = [Destination("chat", Channel.APPRISE, "json://127.0.0.1:1", notices=True)]
MARKDOWN = MarkdownIt("commonmark").enable(["strikethrough", "table"])
PIECES = [*"@<>[]()*_~`|\\#+-=!&;: \n\x1baé", "&#64;", "&lt;", "everyone", "<b>", "](", "__"]
hostile = st.lists(st.sampled_from(PIECES), max_size=25).map("".join)


def message(title, url=None, summary=None, name="news", change="new"):
    item = ItemRow(1, title, title, url, summary, None, 1.0, 1.0, "estimated", False, change)
    return messages_for_items(CHAT, target(name), [item])[0]


def test_a_lone_item_comes_with_its_link_and_summary():
    text = digest([message("Prices", "https://example.org/a?b=1&c=2", "was 5\nis 6")], 1000)
    assert text.title == "1 new item from news"
    assert text.body == "Prices\nhttps://example.org/a?b=1&c=2\nwas 5\nis 6"


def test_notices_come_before_items_and_keep_their_order():
    broke, mended = (messages_for_notice(CHAT, target("api"), e, 1)[0] for e in ("HTTP 500", None))
    text = digest([broke, message("One"), mended], 1000)
    assert text.title == "api has recovered; 1 new item from news"
    assert text.body == "api is failing: HTTP 500\n\napi has recovered\n\nnews: One"


@pytest.mark.parametrize("title", ["Q&A: C# vs. my_lib | 50% (2/3)!", "日本語 👩‍💻 – “x”"])
def test_ordinary_titles_are_left_alone(title):
    assert digest([message(title)], 1000).body == title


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


def change(name, summary):
    return message("Page", f"https://example.org/{name}", summary, name, "changed")


def health(state, cause):
    return message(state, None, cause, "api", state)


def test_an_outage_leads_and_each_cause_and_diff_is_kept():
    prices, stock = change("prices", "- 5 €\n+ 6 €"), change("stock", "- Sold out\n+ In stock")
    text = digest([prices, health("down", "status 502: Bad gateway"), stock], 1000)
    assert (text.title, text.worst) == ("api is down; 2 targets changed", "down")
    assert text.body.split("\n\n") == [
        "api is down: status 502: Bad gateway",
        "prices changed: Page\n－ 5 €\n＋ 6 €\nhttps://example.org/prices",
        "stock changed: Page\n－ Sold out\n＋ In stock\nhttps://example.org/stock",
    ]


def test_an_outage_that_has_ended_is_not_the_headline():
    text = digest([health("down", "status 502"), health("up", "status 200")], 1000)
    assert (text.title, text.worst) == ("api is up again", "up")
    assert text.body == "api is down: status 502\n\napi is up again: status 200"


def test_a_targets_last_state_is_kept_when_room_is_short():
    flips = [change("stock", f"+ State {n}") for n in range(60)]
    body = digest(flips, 200).body
    assert body.split("\n\n")[-2] == "stock changed: Page\n＋ State 59\nhttps://example.org/stock"


def test_a_cut_diff_keeps_what_was_added():
    summary = "\n".join([f"- old {n}" for n in range(6)] + [f"+ new {n}" for n in range(6)])
    body = digest([change("a", summary), change("b", summary)], 1000).body
    assert body.startswith("a changed: Page\n－ old 0\n－ old 1\n＋ new 0\n＋ new 1\n")

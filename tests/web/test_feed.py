from io import BytesIO

import feedparser

from tests.support.site import HOSTILE
from tests.support.stored import bind, commit, item, record, target


async def read(client, **params):
    response = await client.get("/feed.atom", params=params)
    assert response.content_type == "application/atom+xml"
    feed = feedparser.parse(BytesIO(await response.read()))
    assert (feed.version, feed.bozo) == ("atom10", False)
    return feed.entries


async def test_the_feed_has_new_items_newest_first_for_all_or_a_group(client, lease):
    assert await read(client) == []
    a, b = (await bind(lease, target("a", group="r&d"), target("b"))).values()
    first = [item(a, "old", baseline=True), item(a, "a1", url="https://example.org/?a=1&b=2")]
    await commit(lease, record(a, first), record(b, [item(b, "b1", published=None)]))
    assert [entry.title for entry in await read(client)] == ["b1", "a1"]
    assert [entry.title for entry in await read(client, target="b")] == ["b1"]
    assert [entry.title for entry in await read(client, limit=1)] == ["b1"]
    (entry,) = await read(client, group="r&d")
    assert (entry.link, entry.author) == ("https://example.org/?a=1&b=2", "a")
    assert (entry.published, entry.updated) == ("1970-01-01T00:16:35Z", "1970-01-01T00:16:40Z")


async def test_text_stays_text_and_only_web_addresses_are_links(client, lease):
    row = (await bind(lease, target("a")))["a"]
    found = item(row, "x", title=HOSTILE + "\x1b", summary="]]>" + HOSTILE, url="javascript:f()")
    await commit(lease, record(row, [found]))
    (entry,) = await read(client)
    assert (entry.title, entry.title_detail.type) == (HOSTILE, "text/plain")
    assert (entry.content[0].value, entry.content[0].type) == ("]]>" + HOSTILE, "text/plain")
    assert not entry.get("links")


async def test_entry_ids_are_distinct_and_survive_a_rename(client, lease):
    a, b = (await bind(lease, target("a"), target("b"))).values()
    twice = [item(a, "same"), item(a, "same", 2000.0)]
    await commit(lease, record(a, twice), record(b, [item(b, "same")]))
    before = [entry.id for entry in await read(client)]
    await bind(lease, target("renamed", a.definition.url), target("b"))
    assert [entry.id for entry in await read(client)] == before
    assert len(set(before)) == 3


async def test_an_unchanged_feed_answers_304(client, lease):
    row = (await bind(lease, target("a")))["a"]
    headers = {"If-None-Match": (await client.get("/feed.atom")).headers["ETag"]}
    assert (await client.get("/feed.atom", headers=headers)).status == 304
    await commit(lease, record(row, [item(row, "x")]))
    assert (await client.get("/feed.atom", headers=headers)).status == 200

from io import BytesIO

import feedparser

from monitor.storage import target_rows
from monitor.storage.keys import SHARDS
from monitor.storage.meta import write_meta
from monitor.storage.tables import meta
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


async def test_held_back_items_and_those_of_removed_targets_stay_out(client, lease):
    kept, gone = (await bind(lease, target("kept"), target("gone"))).values()
    found = [item(kept, "news"), item(kept, "advert", announced=False), item(gone, "left")]
    await commit(lease, record(kept, found))
    await target_rows.retire(lease, range(SHARDS), {kept.id})
    assert [entry.title for entry in await read(client)] == ["news"]
    assert [entry.title for entry in await read(client, target="gone")] == ["left"]
    page = await (await client.get("/")).text()
    assert ">advert<" in page
    assert "held back by match or exclude" in page
    assert ">left<" not in page


async def test_ids_are_the_installations_own_but_for_entries_from_before_the_upgrade(client, lease):
    row = (await bind(lease, target("a")))["a"]
    await commit(lease, record(row, [item(row, "old"), item(row, "new")]))

    async def ids_of_a_new_installation():
        async with lease.write() as connection:
            await connection.execute(meta.delete())
            await write_meta(connection, "upgraded", b"1")
        feed = feedparser.parse(BytesIO(await (await client.get("/feed.atom")).read()))
        return [feed.feed.id, *(entry.id for entry in feed.entries)]

    first, second = await ids_of_a_new_installation(), await ids_of_a_new_installation()
    assert not set(first[:2]) & set(second[:2])
    assert first[2] == second[2] == "urn:uuid:c8724105-30f5-5c29-9316-70f5c5bb6bbf"

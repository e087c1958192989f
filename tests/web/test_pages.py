import time

import lxml.html
import pytest

from monitor.storage.database import Database
from monitor.storage.schema import migrate
from monitor.web.links import web_link
from tests.support.site import own, serve
from tests.support.stored import bind, commit, item, join, record, target


async def page(client, path="/", **params):
    response = await client.get(path, params=params)
    assert response.status == 200
    return lxml.html.fromstring(await response.text())


def texts(document, selector):
    return [" ".join(each.text_content().split()) for each in document.cssselect(selector)]


async def test_an_empty_database_has_a_page(client):
    assert texts(await page(client), ".empty") == ["No targets are stored yet."]


async def test_the_page_shows_budget_delay_items_and_each_target(client, lease):
    row, now = (await bind(lease, target("a")))["a"], time.time()
    found = [item(row, f"story {delay}", now, delay=delay) for delay in (2.0, 4.0, 30.0)]
    found.insert(0, item(row, "old", baseline=True, delay=None))
    state = {"count": 3, "rate": 12 / 86400, "demand": 1.0, "outcome": "new_items"}
    state["probe_rate"] = 48 / 86400
    await commit(lease, record(row, found, last_probe=now, last_success=now, **state))
    document = await page(client)
    assert texts(document, ".figure") == ["1 target", "4s median", "48 a day"]
    assert "75% of the budget in use" in texts(document, "#budget")[0]
    assert texts(document, "#delay .quiet") == ["mean 12s · p95 30s · last 3 items"]
    assert texts(document, "#recent .title") == ["story 30.0", "story 4.0", "story 2.0"]
    assert texts(document, "td.number") == ["3", "12/day", "48"]
    assert texts(document, "td.last")[0].startswith("new items")
    assert texts(document, ".reason") == ["probed within its min_interval of 1m"]


async def test_trouble_is_shown_at_the_top(client, live):
    assert texts(await page(client), ".alert") == []
    live.blocked, live.refused = "the disk is full", "monitor.yml:3: unknown key '<b>'"
    blocked, refused = texts(await page(client), ".alert")
    assert live.blocked in blocked
    assert live.refused in refused


async def test_oddities_are_shown_but_never_the_followed_address(client, lease):
    row = (await bind(lease, target("a")))["a"]
    odd = {"moved_to": "http://127.0.0.1:1/new", "overflows": 2, "stuck": True, "kind": "feed"}
    await commit(lease, record(row, follow_url="http://127.0.0.1:1/?k=hunter22", **odd))
    for path in ("/", "/target?name=a"):
        text = await (await client.get(path)).text()
        assert "moved permanently to http://127.0.0.1:1/new" in text
        assert "every entry was new at 2 probes" in text
        assert "ETag or Last-Modified stayed the same" in text
        assert "hunter22" not in text
    assert "hunter22" not in await (await client.get("/api/v1/targets")).text()


async def test_sorting_puts_unknown_values_last_either_way(client, lease):
    rows = await bind(lease, target("b"), target("unknown"), target("C"), target("a"))
    ranks = {"a": 2, "b": 3, "C": 1}
    keys = ("rate", "last_probe", "demand", "probe_rate")
    await commit(
        lease, *(record(rows[n], count=r, **dict.fromkeys(keys, r)) for n, r in ranks.items())
    )

    async def order(**params):
        return texts(await page(client, **params), "td.name > a")

    assert await order(sort="name") == ["a", "b", "C", "unknown"]
    assert await order() == await order(sort="rate") == ["b", "a", "C", "unknown"]
    assert await order(sort="share") == ["b", "a", "C", "unknown"]
    assert await order(sort="last_probe", reverse=1) == ["C", "a", "b", "unknown"]


async def test_pages_of_equal_targets_hold_each_once(client, lease):
    names = [f"t{number}" for number in range(120)]
    await bind(lease, *map(target, names))
    pages = [await page(client, page=number) for number in (1, 2, 10**12)]
    assert [name for each in pages for name in texts(each, "td.name > a")] == names
    assert texts(pages[-1], "#targets .pager span") == ["101–120 of 120"]


async def test_any_replica_shows_who_owns_what(postgres, live):
    async with Database(postgres.create()) as database, serve(live, database) as client:
        await migrate(database)
        dead, first, second = [await join(database, seconds=seconds) for seconds in (0, 600, 600)]
        rows = await bind(first, *(target(name, host=f"{name}.test") for name in "abcd"))
        a, b, c, d = (row.definition.shard for row in rows.values())
        for lease, shards in ((first, [a, b]), (second, [c]), (dead, [d])):
            await own(lease, shards)
        document = await page(client)
    owners = texts(document, "#replicas td.name")
    counts = texts(document, "#replicas [data-label=Targets]")
    assert dict(zip(owners, counts, strict=True)) == {first.id: "2", second.id: "1"}
    assert texts(document, ".alert") == ["No replica owns 1 target."]
    assert texts(document, ".reason")[3].startswith("no replica owns its host")


@pytest.mark.parametrize(
    "url",
    [
        *("javascript:alert(1)//http://a", " javascript:x", "data:text/html,x", "//a.test", "/a"),
        *("ftp://a.test/", "http:", "http://a.test/\n", "http://a.test/?token=***", "", None),
    ],
)
def test_only_a_whole_web_address_is_a_link(url):
    assert web_link(url) is None
    assert web_link("HTTPS://a.test/b?c") == "HTTPS://a.test/b?c"

import time
from dataclasses import replace

import lxml.html

from monitor.storage.database import Database
from monitor.storage.migrate import migrate
from monitor.storage.replicas import ReplicaStatus, write_status
from monitor.storage.rows import RecentProbe, append_probe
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


async def test_what_is_broken_comes_first_with_its_cause(client, lease):
    rows = await bind(lease, *map(target, ("fine", "cert", "flip", "feed", "api")))
    now = time.time()
    well = {"last_success": now}
    await commit(
        lease,
        record(rows["fine"], certificate_expires=now + 15 * 86400, **well),
        record(rows["cert"], certificate_expires=now + 3 * 86400, **well),
        record(rows["flip"], alternating=True, note="it alternates", **well),
        record(rows["feed"], failures=1, failing_since=now - 3600, last_error="HTTP 404"),
        record(rows["api"], down=True, down_since=now - 7200, down_cause="status 503", **well),
    )
    document = await page(client)
    assert texts(document, "#broken li") == [
        "down api status 503 since 2h ago",
        "failing feed HTTP 404 since 1h ago",
        "alternating flip it alternates",
        "certificate cert its certificate expires in 3d",
    ]
    assert texts(document, "head title")[0].startswith("1 down, 1 failing, 1 alternating")
    (alert,) = texts(await page(client, "/target", name="api"), ".alert")
    assert alert.startswith("down since 20")
    assert alert.endswith("(2h ago): status 503")


async def test_spend_goal_baselines_and_what_binds_are_shown(client, lease, live):
    await bind(lease, *(target(f"t{number}") for number in range(24)))
    live.config = replace(live.config, spend=5000 / 86400, delay_goal=900.0)
    status = ReplicaStatus(
        planned_spend=4000 / 86400,
        expected_delay=1800.0,
        on_target=False,
        explanation="`spend` binds.",
        failed_tasks=("retention: no such function",),
        warnings=("the budget cannot keep a cadence",),
    )
    await write_status(lease, status)
    document = await page(client)
    assert texts(document, "#budget .figure") == ["4,000 a day, of 5,000 to spend"]
    assert texts(document, "#goal") == ["The goal is a mean of 15m; 30m is expected."]
    assert "The baselines will take about 1m." in texts(document, "#totals p")
    failed, advice = texts(document, ".alert")
    assert "retention: no such function" in failed
    assert "spend binds." in advice
    assert "cannot keep a cadence" in advice


async def test_items_are_searched_and_paged_without_gaps_while_more_arrive(client, lease):
    row = (await bind(lease, target("a")))["a"]
    await commit(lease, record(row, [item(row, f"{'oe'[n % 2]}-{n}") for n in range(70)]))
    seen, links = [], ["/?search=o-"]
    while links:
        document = await page(client, "/" + links[0].lstrip("./"))
        seen += texts(document, "#recent .title")
        links = [link.get("href") for link in document.cssselect("#recent [rel=next]")]
        await commit(lease, record(row, [item(row, "o-late")]))
    assert seen == [f"o-{n}" for n in range(68, -1, -2)]


async def test_a_change_has_a_page_with_its_whole_diff(client, lease):
    row = (await bind(lease, target("a")))["a"]
    diff = "\n".join(
        ["  Plans", "- Team: $12 a month", "+ Team: $15 a month", "…", *["+ <b>"] * 40]
    )
    await commit(lease, record(row, [item(row, "x", change="changed", summary="+ …", diff=diff)]))
    (link,) = (await page(client)).cssselect("#recent .more")
    document = await page(client, "/" + link.get("href"))
    assert texts(document, ".diff mark") == ["$12", "$15"]
    assert texts(document, ".diff ins")[1:] == ["+ <b>"] * 40
    assert (await client.get("/item?seq=2")).status == 404


async def test_a_feed_given_by_its_url_is_shown_by_its_title(client, lease):
    url = "http://127.0.0.1:1/feed"
    bare, named = (await bind(lease, target(url, url), target("mine"))).values()
    probes = append_probe(None, RecentProbe(time.time() - 7200, "new_items", 0.25, 200, 2, "push"))
    await commit(
        lease,
        record(bare, [item(bare, "x")], title="Harbour Gazette", recent=probes),
        record(named, title="Its Own"),
    )
    document = await page(client, sort="name")
    assert texts(document, "td.name > a") == ["Harbour Gazette", "mine"]
    assert texts(document, "#recent .quiet bdi") == ["Harbour Gazette"]
    assert texts(await page(client, q="gazette"), "td.name > a") == ["Harbour Gazette"]
    own = await page(client, "/target", name=url)
    assert texts(own, "h1 bdi") == ["Harbour Gazette"]
    assert texts(own, ".probes td") == ["2h ago", "2 new items (push)", "200", "250ms"]
    assert (await (await client.get("/api/v1/targets")).json())["targets"][0]["name"] == url

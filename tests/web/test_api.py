import asyncio
import time

import aiohttp
import pytest

from monitor.storage.database import DatabaseError
from monitor.storage.keys import SHARDS
from monitor.storage.probes import read_refreshes
from monitor.storage.reports import CHUNK, Reports
from monitor.storage.tables import items
from tests.support.stored import bind, commit, item, record, target


async def get(client, what, **params):
    response = await client.get(f"/api/v1/{what}", params=params)
    assert response.status == 200
    return await response.json()


async def ids(client, **params):
    return [each["id"] for each in (await get(client, "items", **params))["items"]]


async def names(client, **params):
    return [each["name"] for each in (await get(client, "targets", **params))["targets"]]


async def test_an_empty_database_gives_empty_lists(client):
    for what in ("targets", "items"):
        assert await get(client, what) == {what: [], "next_cursor": 0, "more": False}


async def test_shares_follow_demand_and_leave_out_failing_targets(client, lease):
    rows = await bind(lease, target("busy"), target("calm"), target("broken"))
    await commit(
        lease,
        record(rows["busy"], demand=3.0, paper_rate=0.05, count=7, last_success=1000.0),
        record(rows["calm"], demand=1.0, last_success=1000.0),
        record(rows["broken"], demand=9.0, failures=2, last_error="HTTP 500"),
    )
    busy, calm, broken = (await get(client, "targets"))["targets"]
    assert [each["share"] for each in (busy, calm, broken)] == [0.75, 0.25, 0.0]
    assert (busy["count"], busy["pi_hat"]) == (7, 0.5)
    assert (busy["last_success"], busy["owner"]) == ("1970-01-01T00:16:40Z", lease.id)
    assert (broken["state"], broken["last_error"], broken["pi_hat"]) == ("failing", "HTTP 500", 1)


async def test_a_target_with_no_baseline_has_the_share_of_one_item_a_tick(client, lease):
    rows = await bind(lease, target("known"), target("unknown"))
    await commit(lease, record(rows["known"], demand=(1 / 90) ** 0.5, last_success=1.0))
    shares = [each["share"] for each in (await get(client, "targets"))["targets"]]
    assert shares == pytest.approx([0.25, 0.75])


async def test_targets_come_whole_or_in_pages(client, lease):
    wanted = [f"t{number}" for number in range(2 * CHUNK + 50)]
    await bind(lease, *map(target, wanted))
    assert await names(client) == wanted
    for limit in (CHUNK, 225):
        seen, page = [], {"next_cursor": 0, "more": True}
        while page["more"]:
            page = await get(client, "targets", cursor=page["next_cursor"], limit=limit)
            assert 0 < len(page["targets"]) <= limit
            seen += [each["name"] for each in page["targets"]]
        assert seen == wanted


async def test_a_search_is_plain_text_in_any_case(client, lease):
    every = ["100% Wool", "a_b", "axb", "back\\slash", "Écho", "it's"]
    await bind(lease, *(target(name, f"http://127.0.0.1:1/{n}") for n, name in enumerate(every)))
    for search, name in zip(["wool %", "_", "AXB", "\\", "écho", "'"], every, strict=True):
        assert await names(client, q=search) == [name]


async def test_targets_are_filtered_by_group_and_state(client, lease):
    rows = await bind(
        lease, target("a", group="news"), *map(target, "bcdef"), target("g", paused=True)
    )
    await commit(
        lease,
        record(rows["a"], last_success=1.0),
        record(rows["b"], last_success=1.0, down=True),
        record(rows["c"], failures=1),
        record(rows["e"], last_success=1.0, alternating=True),
        record(rows["f"], last_success=1.0, edited=True),
        record(rows["g"], last_success=1.0, failures=1),
    )
    assert await names(client, group="news") == ["a"]
    states = {
        "ok": "a",
        "down": "b",
        "failing": "c",
        "pending": "df",
        "alternating": "e",
        "paused": "g",
    }
    for state, wanted in states.items():
        found = (await get(client, "targets", state=state))["targets"]
        assert [(each["name"], each["state"]) for each in found] == [(n, state) for n in wanted]


async def test_requests_a_day_follow_the_plan_and_no_rate_is_invented(client, lease):
    rows = await bind(lease, *map(target, ("busy", "quiet", "broken")), target("off", paused=True))
    planned = {"rate": 2 / 86400, "probe_rate": 48 / 86400, "demand": 1.0, "last_probe": 100.0}
    await commit(
        lease,
        record(rows["busy"], count=1, **planned),
        record(rows["quiet"], **planned),
        record(rows["broken"], failures=9, not_before=3700.0, **planned),
        record(rows["off"], **planned),
    )
    found = (await get(client, "targets"))["targets"]
    assert [each["requests_per_day"] for each in found] == pytest.approx([48, 48, None, None])
    assert [each["rate_per_day"] for each in found] == pytest.approx([2, None, None, None])
    assert [each["share"] for each in found] == [0.5, 0.5, 0, 0]
    assert ">96<" in await (await client.get("/hosts")).text()


async def test_items_are_searched_as_plain_text_and_diffs_come_on_request(client, lease):
    row = (await bind(lease, target("a")))["a"]
    found = [
        item(row, "1", title="Écho: 100% wool"),
        item(row, "2", title="Shop", summary="+ Wool socks"),
        item(row, "3", title="Shop", diff="- silk\n+ linen"),
    ]
    await commit(lease, record(row, found))
    for search, wanted in {"WOOL": "12", "%": "1", "écho": "1", "shop linen": "3", "_": ""}.items():
        assert await ids(client, search=search) == list(wanted)
    assert "diff" not in (await get(client, "items"))["items"][2]
    assert (await get(client, "items", diff="true"))["items"][2]["diff"] == "- silk\n+ linen"


async def test_items_are_filtered_by_target_group_time_and_baseline(client, lease):
    a, b = (await bind(lease, target("a", group="news"), target("b"))).values()
    old = item(a, "old", baseline=True, delay=None, basis=None)
    await commit(lease, record(a, [old, item(a, "a1")]), record(b, [item(b, "b1", time.time())]))
    assert await ids(client) == ["a1", "b1"]
    assert await ids(client, all="true") == ["old", "a1", "b1"]
    assert await ids(client, target="b") == await ids(client, since="1h") == ["b1"]
    assert await ids(client, group="news") == ["a1"]


async def test_the_cursor_neither_skips_nor_repeats_while_items_arrive(client, lease):
    row = (await bind(lease, target("a")))["a"]

    async def write():
        for batch in range(30):  # the clock runs backwards: only the order of commits counts
            found = [item(row, f"{batch}.{n}", 1000.0 - batch) for n in range(7)]
            await commit(lease, record(row, found))

    writer, seen, cursor, done = asyncio.create_task(write()), [], 0, False
    while not done:
        written = writer.done()
        page = await get(client, "items", cursor=cursor, limit=5)
        seen += [each["id"] for each in page["items"]]
        cursor, done = page["next_cursor"], written and not page["more"]
    assert seen == [f"{batch}.{n}" for batch in range(30) for n in range(7)]


async def test_the_cursor_outlives_the_pruning_of_every_item(client, lease, database):
    row = (await bind(lease, target("a")))["a"]
    await commit(lease, record(row, [item(row, "first"), item(row, "second")]))
    cursor = (await get(client, "items"))["next_cursor"]
    async with database.write() as connection:
        await connection.execute(items.delete())
    assert (await get(client, "items", cursor=cursor))["next_cursor"] == cursor
    await commit(lease, record(row, [item(row, "third")]))
    assert await ids(client, cursor=cursor) == ["third"]


async def test_an_answer_that_the_database_cuts_short_is_not_taken_for_whole(
    client, lease, monkeypatch
):
    await bind(lease, *(target(f"t{number}") for number in range(CHUNK + 1)))
    read = Reports.rows

    async def fail(*_):
        raise DatabaseError("gone")

    async def rows(self, query):
        found = await read(self, query)
        if found and getattr(found[0], "name", None) == "t0":
            monkeypatch.setattr(Reports, "rows", fail)
        return found

    monkeypatch.setattr(Reports, "rows", rows)
    with pytest.raises(aiohttp.ClientError):
        await get(client, "targets")


async def test_a_refresh_is_stored_once_and_only_for_a_target_that_is_probed(client, lease):
    rows = await bind(lease, target("a"), target("off", paused=True))
    for name, status in (("a", 202), ("a", 202), ("off", 409), ("b", 404), ("", 400)):
        assert (await client.post("/api/v1/refresh", params={"target": name})).status == status
    assert (await client.get("/api/v1/refresh?target=a")).status == 405
    stored = await read_refreshes(lease.database, range(SHARDS))
    assert [each.target_id for each in stored] == [rows["a"].id]

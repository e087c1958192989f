import time

import lxml.html
import pytest

from monitor.storage.database import Database
from monitor.storage.migrate import migrate
from monitor.storage.rows import MessageRow
from monitor.storage.tables import outbox, replicas, subscriptions
from monitor.target import Access
from tests.support.commands import Commands
from tests.support.site import Running, own, serve, sole_daemon
from tests.support.stored import bind, commit, join, record, target


@pytest.fixture
def monitor(tmp_path, database_url, capsys):
    return Commands(tmp_path, database_url, capsys)


async def test_before_any_run_the_configured_targets_are_listed_empty(monitor, tmp_path):
    done = await monitor("status", "--json")
    (only,) = done.records
    assert (done.code, only["name"], only["count"], only["last_success"]) == (0, "news", 0, None)
    assert "holds nothing yet" in done.err
    assert "hunter22" not in done.out
    assert "no daemon is running" in (await monitor("status")).out
    assert "no daemon is running" in (await monitor("status", "news")).out
    assert (await monitor("status", "nwes")).code == 2
    assert list(tmp_path.iterdir()) == [monitor.config]


async def test_pi_hat_follows_the_configs_tick_and_no_secret_is_needed(monitor, database):
    lease = await join(database)
    row = (await bind(lease, target("a")))["a"]
    await commit(lease, record(row, count=3, paper_rate=0.01, demand=0.1, last_success=1000.0))
    monitor.configure(
        "tick: 1m\ntoken: ${UNSET}\nnotify: [{webhook: '${UNSET}'}]\n"
        "targets: [{url: 'http://127.0.0.1:1/a', bearer_token: '${file:absent}'}]"
    )
    done = await monitor("status", "--json")
    (only,) = done.records
    assert (done.code, done.err) == (0, "")
    assert (only["count"], only["pi_hat"], only["share"]) == (3, pytest.approx(0.6), 1.0)


async def test_the_command_the_api_and_the_page_give_one_reason(monitor, database):
    async with sole_daemon(database) as lease, serve(Running(), database) as client:
        row = (await bind(lease, target("a")))["a"]
        held = {"hold": "backoff", "not_before": time.time() + 3600}
        await commit(lease, record(row, failures=2, last_error="HTTP 502", **held))
        reason = "backing off after 2 failures in a row: HTTP 502"
        page = lxml.html.fromstring(await (await client.get("/")).text())
        assert page.cssselect(".reason")[0].text == reason
        assert reason in (await monitor("status", "a")).out
        assert reason in (await monitor("status")).out
        listed = (await (await client.get("/api/v1/targets")).json())["targets"]
        assert (await monitor("status", row.definition.url, "--json")).records == listed


async def test_a_daemon_that_crashed_is_not_taken_for_running(monitor, database):
    async with sole_daemon(database) as lease:
        await bind(lease, target("a"))
        assert (await monitor("status", "--json")).records[0]["owner"] == lease.id
    if database.postgres:
        async with database.write() as connection:
            await connection.execute(replicas.update().values(expires=0))
    (only,) = (await monitor("status", "--json")).records
    assert (only["waiting"], only["owner"]) == ("stopped", None)


async def test_an_unknown_target_is_a_usage_error_with_a_suggestion(monitor, database):
    await bind(await join(database), target("pricing"))
    done = await monitor("status", "pricng", "--json")
    assert (done.code, done.out) == (2, "")
    assert "did you mean 'pricing'?" in done.err


async def test_terminal_escapes_are_not_printed(monitor, database):
    lease = await join(database)
    row = (await bind(lease, target("a")))["a"]
    await commit(lease, record(row, failures=1, last_error="bad\x1b[2J\nline"))
    for words in (["status"], ["status", "a"]):
        assert "bad[2J line" in (await monitor(*words)).out


async def test_the_table_shows_who_owns_what(postgres, tmp_path, capsys):
    url = postgres.create()
    async with Database(url) as database:
        await migrate(database)
        first, second = await join(database, "10.0.0.1:1"), await join(database, "10.0.0.2:1")
        rows = await bind(first, *(target(name, host=f"{name}.test") for name in "abcd"))
        await own(first, [rows[name].definition.shard for name in "ab"])
        await own(second, [rows["c"].definition.shard])
    out = (await Commands(tmp_path, url, capsys)("status")).out
    lines = {line.split()[0]: line.split() for line in out.splitlines() if line}
    assert first.id in lines["a"]
    assert second.id in lines["c"]
    assert (lines[first.id][2], lines[first.id][4]) == ("10.0.0.1:1", "2")
    assert "1 with no owner" in out


async def test_what_was_held_back_or_is_unsafe_is_pointed_out(monitor, database):
    lease = await join(database)
    row = (await bind(lease, target("a", access=Access(tls_verify=False))))["a"]
    counts = {"backfilled": 3, "held_back": 2, "missed_pings": 1, "probe_rate": 50 / 86400}
    odd = {"note": "it advertises a feed", "certificate_expires": time.time() + 5 * 86400}
    await commit(lease, record(row, last_success=1.0, response_time=0.25, **counts, **odd))
    await lease.give_up()
    notes = (await monitor("status", "--json")).records[0]["notes"]
    assert notes == [
        "it advertises a feed",
        "its certificate expires in 5d",
        "tls_verify is false, so its certificate is not checked",
        "back-fill: 3 old items appeared late, stored as baseline and not announced",
        "match or exclude held back 2 items",
        "its hub sent no ping for 1 item that polling found",
    ]
    table, full = (await monitor("status")).out, (await monitor("status", "a")).out
    assert all(note in table and note in full for note in notes)
    assert ["127.0.0.1:1", "1", "50"] in [line.split() for line in table.splitlines()]
    assert "No daemon is running" in table
    assert "response time  250ms" in full


async def test_stuck_messages_show_in_the_command_and_on_the_page(monitor, database):
    async with sole_daemon(database) as lease, serve(Running(), database) as client:
        row = (await bind(lease, target("a")))["a"]
        messages = [MessageRow("chat", f"m{number}", "{}", time.time()) for number in range(2)]
        await commit(lease, record(row, messages=messages))
        assert "chat" not in (await monitor("status")).out
        async with database.write() as connection:
            await connection.execute(outbox.update().values(attempts=3, last_error="HTTP 403"))
        for text in ((await monitor("status")).out, await (await client.get("/")).text()):
            assert "Destination chat has 2 messages stuck." in text
            assert "HTTP 403" in text


async def test_a_subscription_shows_with_its_hub_and_its_last_error(monitor, database):
    lease = await join(database)
    row = (await bind(lease, target("a")))["a"]
    await commit(lease, record(row, hub="http://hub.test/", pinged_items=9, missed_pings=1))
    assert "set `websub.url` to subscribe" in (await monitor("status", "a")).out
    texts = dict.fromkeys(("token", "source", "hub", "topic", "callback", "secret"), "hunter22")
    renewing = {"expires": time.time() + 7200, "next_attempt": 0, "failures": 1, "wanted": True}
    async with database.write() as connection:
        insert = subscriptions.insert().values(target_id=row.id, last_error="HTTP 503")
        await connection.execute(insert.values(texts | renewing))
    out = (await monitor("status", "a")).out
    assert "subscribed at http://hub.test/ until" in out
    assert "(in 2h); 9 items pinged, 1 missed" in out
    assert "could not subscribe at its hub: HTTP 503" in out
    assert "hunter22" not in out + (await monitor("status", "--json")).out

import pytest

from monitor.storage.outbox import Backlog, Outbox, StuckMessages, read_backlogs, read_stuck
from monitor.storage.rows import MessageRow
from tests.support.stored import bind, commit, join, record, target


@pytest.fixture
async def queue(database):
    lease = await join(database)
    row = (await bind(lease, target("a")))["a"]
    messages = [MessageRow(name, f"m{n}", "{}", n) for n in range(3) for name in ("hook", "other")]
    await commit(lease, record(row, messages=messages))
    return Outbox(lease, "hook")


async def test_delivered_rows_and_those_set_aside_leave_the_front(queue, database):
    first, second, third = await queue.front(9)
    await queue.mark_delivered([first])
    await queue.set_aside([second], "HTTP 400", 600)
    assert await queue.front(9) == [third]
    backlogs = await read_backlogs(database, ["hook", "unused"])
    assert backlogs == {"hook": Backlog(depth=1, oldest_created=2, aside=1)}
    assert await read_stuck(database) == [StuckMessages("hook", 1, 1, 1, "HTTP 400")]
    await queue.offer_again(beyond=30)
    assert [(row.message_id, row.aside) for row in await queue.front(9)] == [
        ("m1", True),
        ("m2", False),
    ]


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
async def test_a_claim_takes_all_of_its_rows_or_none(queue, database):
    rival = Outbox(await join(database), "hook")
    first, second, _ = await queue.front(9)
    assert await queue.claim([first], 600)
    assert not await rival.claim([first, second], 600)
    assert await queue.claim([second], 600)
    await queue.mark_failed([first], "no answer", release=False)
    await queue.mark_failed([second], "HTTP 500", release=True)
    assert not await rival.claim([first], 600)
    assert await rival.claim([second], 600)

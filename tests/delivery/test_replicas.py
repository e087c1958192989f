import asyncio

import pytest

from monitor.storage.database import Database
from tests.support import stored
from tests.support.receiver import eventually
from tests.support.relay import Relay


@pytest.fixture
def database_url(postgres):
    return postgres.create()


async def test_rows_from_another_replica_are_found_without_a_wake(queue, receiver, database):
    hooks = [receiver.webhook()]
    dispatcher = await queue.dispatcher(hooks, await stored.join(database))
    dispatcher.wake = lambda: None
    await asyncio.sleep(0.1)
    await queue.post(hooks, "a")
    await queue.delivered(1)
    assert receiver.ids == ["a"]


async def test_replicas_that_all_think_they_own_a_destination_take_turns(queue, receiver, database):
    hooks, ids = [receiver.webhook()], [str(n) for n in range(40)]
    receiver.answer = lambda _: asyncio.sleep(0.005, 200)
    for _ in range(3):
        await queue.dispatcher(hooks, await stored.join(database), poll=0.005)
    await queue.post(hooks, *ids)
    await queue.delivered(40)
    assert receiver.ids == ids


async def test_a_sender_does_not_wait_out_its_own_claim_after_a_lost_reply(
    queue, receiver, postgres, database_url
):
    hooks = [receiver.webhook(timeout=600)]
    await queue.post(hooks, "a", "b")
    async with Relay(postgres.port) as relay:
        url = database_url.replace(f":{postgres.port}/", f":{relay.port}/")
        async with Database(url) as relayed:
            lease = await stored.join(relayed)
            dispatcher, _ = await asyncio.gather(
                queue.dispatcher(hooks, lease), relay.lose_reply_to_commit_after(b"SKIP LOCKED")
            )
            await queue.delivered(2)
            await dispatcher.assign(lease, ())
    assert receiver.ids == ["a", "b"]


async def test_a_successor_waits_for_a_send_that_may_be_in_flight(queue, receiver, database):
    hooks, old = [receiver.webhook(timeout=600)], await stored.join(database)
    answered = asyncio.Event()

    async def slowly(_):
        await answered.wait()
        return 200

    receiver.answer = slowly
    await queue.post(hooks, "a", "b")
    await queue.dispatcher(hooks, old)
    await eventually(lambda: receiver.received)
    await old.give_up()
    await queue.dispatcher(hooks)
    await asyncio.sleep(0.3)
    answered.set()
    await asyncio.sleep(0.3)
    assert receiver.ids == ["a"]
    assert [row.delivered for row in await queue.rows()] == [None, None]


async def test_the_claim_of_a_dead_replica_runs_out(queue, receiver, postgres, database_url):
    hooks = [receiver.webhook()]
    await queue.post(hooks, "a", "b")
    claim = "UPDATE outbox SET next_attempt = extract(epoch FROM now()) + 0.5 WHERE seq = 1"
    postgres.sql(claim, database_url)
    await queue.dispatcher(hooks)
    await queue.delivered(2)
    assert receiver.ids == ["a", "b"]


async def test_a_replaced_replica_is_silent_until_it_has_a_new_lease(
    queue, receiver, database, caplog
):
    hooks, old = [receiver.webhook()], await stored.join(database)

    async def replace_the_sender(_):
        await old.give_up()
        return 200

    receiver.answer = replace_the_sender
    await queue.post(hooks, "a", "b")
    dispatcher = await queue.dispatcher(hooks, old)
    await eventually(lambda: receiver.received)
    await asyncio.sleep(0.3)
    assert receiver.ids == ["a"]
    await dispatcher.assign(await stored.join(database), hooks)
    await queue.delivered(2)
    assert receiver.ids == ["a", "b"]
    assert not [record for record in caplog.records if record.name == "monitor"]


async def test_delivery_goes_on_after_the_connections_are_cut(queue, receiver, postgres, database):
    hooks = [receiver.webhook()]
    cut = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{}'"

    def cut_connections(_):
        postgres.sql(cut.format(database.engine.url.database))
        return 200

    receiver.answer = cut_connections
    await queue.post(hooks, "a")
    await queue.dispatcher(hooks)
    await queue.delivered(1)
    receiver.answer = lambda _: 200
    await queue.post(hooks, "b")
    await queue.delivered(2)
    assert receiver.ids == ["a", "b"]

import asyncio
import contextlib
import json
import logging
from dataclasses import replace

from aiohttp import web
from sqlalchemy import event

from monitor.storage.database import DatabaseError
from tests.support.receiver import Receiver, eventually


def in_turn(*statuses):
    answers = iter(statuses)
    return lambda _: next(answers, 200)


def never(_):
    return asyncio.Event().wait()


async def test_messages_arrive_once_and_oldest_first(office, receiver):
    hooks = [receiver.webhook()]
    await office.post(hooks, "a", "b")
    dispatcher = await office.dispatcher(hooks)
    await office.delivered(2)
    await office.post(hooks, "c")
    await office.delivered(3)
    assert receiver.ids == ["a", "b", "c"]
    assert all(row.delivered and row.attempts == 1 for row in await office.rows())
    await eventually(lambda: dispatcher.stats()["hook"].depth == 0)


async def test_a_message_keeps_its_id_and_its_place_through_retries_and_a_restart(office, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = lambda _: 500
    await office.post(hooks, "a", "b")
    first = await office.dispatcher(hooks)
    await eventually(lambda: len(receiver.received) >= 3)
    await first.assign(office.lease, ())
    receiver.answer = in_turn(404, 401)
    await office.dispatcher(hooks)
    await office.delivered(2)
    *tries, last = (each.headers["webhook-id"] for each in receiver.received)
    assert set(receiver.ids[:-1]) == {"a"}
    assert len(set(tries)) == 1
    assert last not in tries


async def test_retry_after_is_obeyed_even_when_new_letters_come(office, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = in_turn(web.Response(status=429, headers={"Retry-After": "1"}))
    await office.dispatcher(hooks)
    await office.post(hooks, "a")
    await eventually(lambda: receiver.received)
    await office.post(hooks, "b")
    await office.delivered(2)
    assert receiver.received[1].at - receiver.received[0].at >= 0.99


async def test_hung_destinations_hold_up_neither_the_others_nor_the_count(office, receiver):
    async with Receiver(never) as hung:
        hooks = [*(hung.webhook(f"hung-{n}", timeout=600) for n in range(4)), receiver.webhook()]
        dispatcher = await office.dispatcher(hooks, grace=0.05)
        await office.post(hooks, "a")
        await eventually(lambda: len(hung.received) == 4)
        await office.post(hooks, "b", "c")
        await office.delivered(3)
        await eventually(lambda: dispatcher.stats()["hung-0"].depth == 3)
        assert dispatcher.stats()["hung-0"].oldest_created == 1000


async def test_the_figures_stay_fresh_during_a_back_off(office, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = lambda _: 503
    dispatcher = await office.dispatcher(hooks, first=600, longest=600)
    await office.post(hooks, "a")
    await eventually(lambda: dispatcher.stats()["hook"].failed == 1)
    await office.post(hooks, "b")
    await eventually(lambda: dispatcher.stats()["hook"].depth == 2)
    assert receiver.ids == ["a"]


async def test_a_refused_message_is_set_aside_and_offered_after_a_restart(office, receiver, caplog):
    hooks = [receiver.webhook()]
    receiver.answer = lambda each: 422 if each.json["data"]["id"] == "bad" else 200
    await office.post(hooks, "bad", "good")
    dispatcher = await office.dispatcher(hooks)
    await office.delivered(1)
    await eventually(lambda: dispatcher.stats()["hook"].set_aside == 1)
    bad, _ = await office.rows()
    assert receiver.ids == ["bad", "bad", "bad", "good"]
    assert (bad.delivered, bad.attempts) == (None, 3)
    assert "HTTP 422" in bad.last_error
    assert f"refuses message {bad.message_id}" in caplog.text

    await dispatcher.assign(office.lease, ())
    receiver.answer = lambda _: 200
    await office.dispatcher(hooks)
    await office.delivered(1)
    assert receiver.ids[4:] == ["bad"]


async def test_what_was_set_aside_arrives_once_the_receiver_is_mended(office, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = in_turn(400, 400, 400, 400, 500)
    await office.post(hooks, "a")
    await office.dispatcher(hooks, aside=(0.1, 0.1))
    await office.delivered(1)
    assert receiver.ids == ["a"] * 6


async def test_a_burst_is_one_digest(office, receiver):
    chats = [receiver.apprise()]
    await office.dispatcher(chats)
    await office.post(chats, *(f"story {n}" for n in range(300)))
    await office.delivered(300, "chat")
    (digest,) = receiver.received
    assert digest.json["title"] == "300 new items from news"
    assert digest.json["message"].endswith("news: story 49\n\nand 250 more")


async def test_one_refused_item_does_not_spoil_a_digest(office, receiver):
    chats = [receiver.apprise()]
    receiver.answer = lambda each: 400 if b"poison" in each.body else 200
    await office.post(chats, "s1", "s2", "poison", "s3", "s4")
    await office.dispatcher(chats)
    await office.delivered(4, "chat")
    left = [json.loads(row.payload) for row in await office.rows() if not row.delivered]
    assert [body["data"]["id"] for body in left] == ["poison"]


async def test_a_database_outage_after_a_send_does_not_repeat_it(office, receiver, monkeypatch):
    hooks, write, refusals = [receiver.webhook()], office.lease.write, []

    @contextlib.asynccontextmanager
    async def failing():
        async with write() as connection:
            yield connection
            if receiver.received and len(refusals) < 5:
                refusals.append(True)
                raise DatabaseError("the disk is full")

    monkeypatch.setattr(office.lease, "write", failing)
    await office.post(hooks, "a", "b")
    await office.dispatcher(hooks)
    await office.delivered(2)
    assert (receiver.ids, len(refusals)) == (["a", "b"], 5)


async def test_a_stop_records_the_send_in_flight_and_starts_no_other(office, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = lambda _: asyncio.sleep(0.2, 200)
    await office.post(hooks, "a", "b")
    dispatcher = await office.dispatcher(hooks, grace=20)
    await eventually(lambda: receiver.received)
    await dispatcher.assign(office.lease, ())
    assert [bool(row.delivered) for row in await office.rows()] == [True, False]
    assert (receiver.ids, dispatcher.stats()) == (["a"], {})


async def test_a_stop_leaves_a_hung_send_to_the_next_sender(office, receiver):
    hooks = [receiver.webhook(timeout=15)]
    receiver.answer = never
    await office.post(hooks, "a")
    dispatcher = await office.dispatcher(hooks, grace=0.05)
    await eventually(lambda: receiver.received)
    await dispatcher.assign(office.lease, ())
    receiver.answer = lambda _: 200
    await office.dispatcher(hooks)
    await office.delivered(1)
    assert receiver.ids == ["a", "a"]


async def test_a_reload_restarts_only_the_destinations_that_changed(office, receiver):
    kept, moved = receiver.webhook("kept", "/kept"), receiver.webhook("moved", "/old")
    receiver.answer = lambda each: 200 if each.path == "/new" else 503
    await office.post([kept, moved], "a")
    dispatcher = await office.dispatcher([kept, moved], first=600, longest=600)
    await eventually(lambda: all(stats.failed for stats in dispatcher.stats().values()))
    await dispatcher.assign(office.lease, [replace(kept), receiver.webhook("moved", "/new")])
    await office.delivered(1, "moved")
    assert sorted(each.path for each in receiver.received) == ["/kept", "/new", "/old"]


async def test_an_outage_is_two_lines_in_the_log(office, receiver, caplog):
    caplog.set_level(logging.INFO, "monitor")
    hooks = [receiver.webhook(path="/hook?token=hunter2")]
    receiver.answer = in_turn(*[500] * 6)
    await office.post(hooks, "a")
    await office.dispatcher(hooks)
    await office.delivered(1)
    failed, recovered = (r.getMessage() for r in caplog.records if r.name == "monitor")
    assert failed.startswith("destination hook: HTTP 500")
    assert recovered == "destination hook accepts messages again"
    assert "hunter2" not in caplog.text


async def test_only_postgres_is_polled_and_only_with_destinations(office, receiver, database):
    statements = []
    event.listen(database.engine.sync_engine, "before_execute", lambda *_: statements.append(1))
    dispatcher = await office.dispatcher([])
    dispatcher.wake()
    await asyncio.sleep(0.2)
    assert not statements
    await dispatcher.assign(office.lease, [receiver.webhook()])
    if database.postgres:
        await eventually(lambda: len(statements) > 12)
    else:
        await asyncio.sleep(0.5)
        assert len(statements) <= 4  # what a start takes

import asyncio
import contextlib
import json
import logging
from dataclasses import replace

import pytest
from aiohttp import web
from sqlalchemy import event

from monitor.storage.database import DatabaseError
from monitor.storage.outbox import read_stuck
from tests.support.receiver import Receiver, eventually


def in_turn(*statuses):
    answers = iter(statuses)
    return lambda _: next(answers, 200)


def never(_):
    return asyncio.Event().wait()


async def test_messages_arrive_once_and_oldest_first(queue, receiver):
    hooks = [receiver.webhook()]
    await queue.post(hooks, "a", "b")
    dispatcher = await queue.dispatcher(hooks)
    await queue.delivered(2)
    await queue.post(hooks, "c")
    await queue.delivered(3)
    assert receiver.ids == ["a", "b", "c"]
    assert all(row.delivered and row.attempts == 1 for row in await queue.rows())
    await eventually(lambda: dispatcher.stats()["hook"].depth == 0)


async def test_a_message_keeps_its_id_and_its_place_through_retries_and_a_restart(queue, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = lambda _: 500
    await queue.post(hooks, "a", "b")
    first = await queue.dispatcher(hooks)
    await eventually(lambda: len(receiver.received) >= 3)
    await first.assign(queue.lease, ())
    receiver.answer = in_turn(404, 401)
    await queue.dispatcher(hooks)
    await queue.delivered(2)
    *tries, last = (each.headers["webhook-id"] for each in receiver.received)
    assert set(receiver.ids[:-1]) == {"a"}
    assert len(set(tries)) == 1
    assert last not in tries


async def test_retry_after_is_obeyed_even_when_new_messages_come(queue, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = in_turn(web.Response(status=429, headers={"Retry-After": "1"}))
    await queue.dispatcher(hooks)
    await queue.post(hooks, "a")
    await eventually(lambda: receiver.received)
    await queue.post(hooks, "b")
    await queue.delivered(2)
    assert receiver.received[1].at - receiver.received[0].at >= 0.99


async def test_hung_destinations_hold_up_neither_the_others_nor_the_count(queue, receiver):
    async with Receiver(never) as hung:
        hooks = [*(hung.webhook(f"hung-{n}", timeout=600) for n in range(4)), receiver.webhook()]
        dispatcher = await queue.dispatcher(hooks, grace=0.05)
        await queue.post(hooks, "a")
        await eventually(lambda: len(hung.received) == 4)
        await queue.post(hooks, "b", "c")
        await queue.delivered(3)
        await eventually(lambda: dispatcher.stats()["hung-0"].depth == 3)
        assert dispatcher.stats()["hung-0"].oldest_created == 1000


async def test_the_figures_stay_fresh_during_a_back_off(queue, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = lambda _: 503
    dispatcher = await queue.dispatcher(hooks, first_wait=600, longest_wait=600)
    await queue.post(hooks, "a")
    await eventually(lambda: dispatcher.stats()["hook"].failed == 1)
    await queue.post(hooks, "b")
    await eventually(lambda: dispatcher.stats()["hook"].depth == 2)
    assert receiver.ids == ["a"]


async def test_a_refused_message_is_set_aside_and_offered_after_a_restart(queue, receiver, caplog):
    hooks = [receiver.webhook()]
    receiver.answer = lambda each: 422 if each.json["data"]["id"] == "bad" else 200
    await queue.post(hooks, "bad", "good")
    dispatcher = await queue.dispatcher(hooks)
    await queue.delivered(1)
    await eventually(lambda: dispatcher.stats()["hook"].set_aside == 1)
    bad, _ = await queue.rows()
    assert receiver.ids == ["bad", "bad", "bad", "good"]
    assert (bad.delivered, bad.attempts) == (None, 3)
    assert "HTTP 422" in bad.last_error
    assert f"refuses message {bad.message_id}" in caplog.text

    await dispatcher.assign(queue.lease, ())
    receiver.answer = lambda _: 200
    await queue.dispatcher(hooks)
    await queue.delivered(1)
    assert receiver.ids[4:] == ["bad"]


async def test_what_was_set_aside_arrives_once_the_receiver_is_mended(queue, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = in_turn(400, 400, 400, 400, 500)
    await queue.post(hooks, "a")
    await queue.dispatcher(hooks, aside_range=(0.1, 0.1))
    await queue.delivered(1)
    assert receiver.ids == ["a"] * 6


async def test_a_burst_is_one_digest(queue, receiver):
    chats = [receiver.apprise()]
    await queue.dispatcher(chats)
    await queue.post(chats, *(f"story {n}" for n in range(300)))
    await queue.delivered(300, "chat")
    (digest,) = receiver.received
    assert digest.json["title"] == "300 new items from news"
    assert digest.json["message"].endswith("news: story 49\n\nand 250 more")


async def test_one_refused_item_does_not_spoil_a_digest(queue, receiver):
    chats = [receiver.apprise()]
    receiver.answer = lambda each: 400 if b"poison" in each.body else 200
    await queue.post(chats, "s1", "s2", "poison", "s3", "s4")
    await queue.dispatcher(chats)
    await queue.delivered(4, "chat")
    left = [json.loads(row.payload) for row in await queue.rows() if not row.delivered]
    assert [body["data"]["id"] for body in left] == ["poison"]


async def test_a_database_outage_after_a_send_does_not_repeat_it(queue, receiver, monkeypatch):
    hooks, write, refusals = [receiver.webhook()], queue.lease.write, []

    @contextlib.asynccontextmanager
    async def failing():
        async with write() as connection:
            yield connection
            if receiver.received and len(refusals) < 5:
                refusals.append(True)
                raise DatabaseError("the disk is full")

    monkeypatch.setattr(queue.lease, "write", failing)
    await queue.post(hooks, "a", "b")
    await queue.dispatcher(hooks)
    await queue.delivered(2)
    assert (receiver.ids, len(refusals)) == (["a", "b"], 5)


async def test_a_stop_records_the_send_in_flight_and_starts_no_other(queue, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = lambda _: asyncio.sleep(0.2, 200)
    await queue.post(hooks, "a", "b")
    dispatcher = await queue.dispatcher(hooks, grace=20)
    await eventually(lambda: receiver.received)
    await dispatcher.assign(queue.lease, ())
    assert [bool(row.delivered) for row in await queue.rows()] == [True, False]
    assert (receiver.ids, dispatcher.stats()) == (["a"], {})


async def test_a_stop_leaves_a_hung_send_to_the_next_sender(queue, receiver):
    hooks = [receiver.webhook(timeout=15)]
    receiver.answer = never
    await queue.post(hooks, "a")
    dispatcher = await queue.dispatcher(hooks, grace=0.05)
    await eventually(lambda: receiver.received)
    await dispatcher.assign(queue.lease, ())
    receiver.answer = lambda _: 200
    await queue.dispatcher(hooks)
    await queue.delivered(1)
    assert receiver.ids == ["a", "a"]


async def test_a_reload_restarts_only_the_destinations_that_changed(queue, receiver):
    kept, moved = receiver.webhook("kept", "/kept"), receiver.webhook("moved", "/old")
    receiver.answer = lambda each: 200 if each.path == "/new" else 503
    await queue.post([kept, moved], "a")
    dispatcher = await queue.dispatcher([kept, moved], first_wait=600, longest_wait=600)
    await eventually(lambda: all(stats.failed for stats in dispatcher.stats().values()))
    await dispatcher.assign(queue.lease, [replace(kept), receiver.webhook("moved", "/new")])
    await queue.delivered(1, "moved")
    assert sorted(each.path for each in receiver.received) == ["/kept", "/new", "/old"]


async def test_an_outage_is_two_lines_in_the_log(queue, receiver, caplog):
    caplog.set_level(logging.INFO, "monitor")
    hooks = [receiver.webhook(path="/hook?token=hunter2")]
    receiver.answer = in_turn(*[500] * 6)
    await queue.post(hooks, "a")
    await queue.dispatcher(hooks)
    await queue.delivered(1)
    failed, recovered = (r.getMessage() for r in caplog.records if r.name == "monitor")
    assert failed.startswith("destination hook: HTTP 500")
    assert recovered == "destination hook accepts messages again"
    assert "hunter2" not in caplog.text


async def test_only_postgres_is_polled_and_only_with_destinations(queue, receiver, database):
    statements = []
    event.listen(database.engine.sync_engine, "before_execute", lambda *_: statements.append(1))
    dispatcher = await queue.dispatcher([])
    dispatcher.wake()
    await asyncio.sleep(0.2)
    assert not statements
    await dispatcher.assign(queue.lease, [receiver.webhook()])
    if database.postgres:
        await eventually(lambda: len(statements) > 12)
    else:
        await asyncio.sleep(0.5)
        assert len(statements) <= 4  # what a start takes


def choking(status):
    return lambda request: status if b"poison" in request.body else 200


@pytest.mark.parametrize(("status", "bad"), [(500, 1), (403, 60)])
async def test_messages_that_always_fail_are_passed_and_kept(queue, receiver, status, bad):
    hooks = [receiver.webhook()]
    receiver.answer = choking(status)
    await queue.post(hooks, *(f"poison {n}" for n in range(bad)), "a", "b")
    dispatcher = await queue.dispatcher(hooks, try_others_after=0.05)
    await queue.delivered(2)
    await eventually(lambda: dispatcher.stats()["hook"].set_aside == bad)
    (stuck,) = await read_stuck(queue.lease.database)
    assert (stuck.destination, stuck.waiting, stuck.set_aside) == ("hook", 0, bad)
    assert stuck.error.startswith(f"HTTP {status}")


async def test_a_new_message_does_not_wait_out_the_back_off_of_a_bad_one(queue, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = choking(500)
    await queue.post(hooks, "poison")
    dispatcher = await queue.dispatcher(hooks, first_wait=600, longest_wait=600, try_others_after=0)
    await eventually(lambda: receiver.received)
    await queue.post(hooks, "a")
    await queue.delivered(1)
    await eventually(lambda: dispatcher.stats()["hook"].set_aside == 1)


async def test_a_message_that_a_chat_always_fails_on_is_passed(queue, receiver):
    chats = [receiver.apprise()]
    receiver.answer = choking(500)
    await queue.post(chats, "s1", "poison", "s2", "s3")
    await queue.dispatcher(chats, try_others_after=0.05)
    await queue.delivered(3, "chat")


async def test_a_long_outage_sets_nothing_aside(queue, receiver):
    hooks = [receiver.webhook()]
    receiver.answer = in_turn(*[502] * 12)
    await queue.post(hooks, *"abcde")
    await queue.dispatcher(hooks, try_others_after=0.05)
    await queue.delivered(5)
    assert sorted(receiver.ids[12:]) == [*"abcde"]
    assert await read_stuck(queue.lease.database) == []


async def test_a_bad_recipient_makes_no_repeats_for_the_others_and_loses_nothing(queue, receiver):
    def texts(topic):
        return [r.json["message"] for r in receiver.received if r.json["topic"] == topic]

    chats = [receiver.apprise("ntfy://{}/good/bad?mode=private")]
    receiver.answer = lambda request: 403 if request.json["topic"] == "bad" else 200
    first = await queue.dispatcher(chats, aside_range=(0.05, 0.05))
    await queue.post(chats, "One")
    await eventually(lambda: len(texts("bad")) >= 3)
    await queue.post(chats, "Two")
    await eventually(lambda: first.stats()["chat"].set_aside == 2)
    await first.assign(queue.lease, ())

    receiver.answer, refused = lambda _: 200, len(texts("bad"))
    await queue.dispatcher(chats)
    await queue.delivered(2, "chat")
    assert texts("good") == ["One", "Two"]
    assert all(word in str(texts("bad")[refused:]) for word in ("One", "Two"))


async def test_a_bug_in_a_sender_is_reported_until_it_works_again(queue, receiver, monkeypatch):
    hooks = [receiver.webhook(timeout=0.5)]
    await queue.post(hooks, "a")
    with monkeypatch.context() as patched:
        patched.setattr("monitor.delivery.webhook.WebhookTransport.send", None)
        dispatcher = await queue.dispatcher(hooks)
        await eventually(lambda: dispatcher.failures() == {"notify hook": "TypeError"})
    await queue.delivered(1)
    assert dispatcher.failures() == {}

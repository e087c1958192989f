import asyncio
import logging
import os
import sys
from urllib.parse import unquote_plus

import pytest
from aiohttp import web

from monitor.delivery.apprise import ApprisePlugin, AppriseTransport
from monitor.delivery.channels import check_destinations, send_within
from monitor.delivery.messages import messages_for_items
from monitor.storage.rows import ItemRow
from tests.support.needs import free_port
from tests.support.receiver import eventually
from tests.support.stored import target

HOSTILE = "@everyone @here @channel @room <!channel> <@&1> <b>x</b> [a](b) **c** &#64;all"


def messages(destination, *titles):
    items = [ItemRow(1, each, each, None, None, None, 1, 1, "estimated", False) for each in titles]
    return messages_for_items([destination], target("news"), items)


async def send(destination, title="Hello"):
    return await AppriseTransport(destination).send(messages(destination, title))


async def python(code, *arguments, **environment):
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-c", code, *arguments, stdout=-1, env=os.environ | environment
    )
    try:
        output, _ = await asyncio.wait_for(process.communicate(), 120)
    finally:
        if process.returncode is None:
            process.kill()
    assert process.returncode == 0
    return output.decode()


@pytest.mark.parametrize(
    "url",
    [
        "json://{}/hook",
        "json://{}/hook?format=html",
        "json://{}/hook?format=markdown",
        "form://{}/hook",
        "ntfy://{}/topic?mode=private",
        "gotify://{}/token",
        "mmost://{}/token",
        "rocket://abc/def@{}/#general?mode=webhook&avatar=no",
    ],
)
async def test_a_title_reaches_each_service_as_plain_words(receiver, url):
    assert await send(receiver.apprise(url), HOSTILE) is None
    (request,) = receiver.received
    text = unquote_plus(request.body.decode()) if url.startswith("form") else str(request.json)
    assert "everyone" in text
    assert not [bad for bad in HOSTILE.split() if bad in text]


@pytest.mark.parametrize("status", [400, 401, 503])
async def test_a_failure_carries_the_services_status(receiver, status):
    receiver.answer = lambda _: status
    assert (await send(receiver.apprise())).status == status


async def test_redirects_are_not_followed(receiver):
    receiver.answer = lambda _: web.Response(status=307, headers={"Location": "/elsewhere"})
    assert (await send(receiver.apprise())).status == 307
    assert len(receiver.received) == 1


async def test_no_part_of_the_url_is_logged_even_at_debug_level(receiver, caplog):
    caplog.set_level(logging.DEBUG)
    receiver.answer = lambda _: web.Response(status=500, text="hunter2")
    urls = ("json://{}/hunter2", f"json://127.0.0.1:{free_port()}/hunter2", "nosuch://hunter2")
    seen = []
    handler = logging.Handler()
    handler.emit = lambda record: seen.append(record.getMessage())
    logging.root.addHandler(handler)
    try:
        errors = [(await send(receiver.apprise(url))).error for url in urls]
    finally:
        logging.root.removeHandler(handler)
    assert errors[:2] == ["HTTP 500 Internal Server Error", "the connection failed"]
    assert "hunter2" not in str(seen) + errors[2]


async def test_a_digest_accepted_after_its_timeout_is_not_sent_again(receiver):
    answered = asyncio.Event()

    async def late(_):
        await answered.wait()
        return 200

    receiver.answer = late
    destination = receiver.apprise(timeout=600)
    chat, (one, two) = AppriseTransport(destination), messages(destination, "One", "Two")
    for _ in range(3):
        assert (await send_within(0.05, chat, [one])).timed_out
    await eventually(lambda: receiver.received)
    answered.set()
    assert await chat.send([one, two]) is None
    assert [each.json["message"] for each in receiver.received] == ["One", "Two"]


async def test_an_unknown_url_is_a_problem_that_does_not_quote_it(receiver):
    bad = [receiver.apprise(url, "bad") for url in ("nosuch://hunter2", "json://", "json://[")]
    problems = check_destinations([receiver.apprise(), receiver.webhook(), *bad])
    expected = "destination bad: Apprise does not understand its URL, or lacks a package for it"
    assert problems == [expected] * 3
    assert not receiver.received


@pytest.mark.parametrize(
    ("change", "expected"), [("down", "failure"), ("up", "success"), ("changed", "info")]
)
async def test_the_type_follows_what_happened(receiver, change, expected):
    chat = receiver.apprise()
    item = ItemRow(1, "id", change, None, "why", None, 1, 1, "estimated", False, change)
    await AppriseTransport(chat).send(messages_for_items([chat], target("api"), [item]))
    assert receiver.received[0].json["type"] == expected


LONG_TITLES = ["Новости дня " * 15, "🎉" * 150, "R&D & Q&A (v1.2) - 'x' " * 8]


@pytest.mark.parametrize("title", LONG_TITLES)
async def test_a_digest_fits_ntfys_limits_in_bytes(receiver, title):
    chat = receiver.apprise("ntfy://{}/topic?mode=private")
    await AppriseTransport(chat).send(messages(chat, *(f"{n} {title}" for n in range(60))))
    (request,) = receiver.received
    assert 2000 < len(request.json["message"].encode()) <= 4096
    assert len(request.body) <= 8192


@pytest.mark.parametrize("title", LONG_TITLES)
@pytest.mark.parametrize(
    ("url", "limit"),
    [
        ("slack://T1AAAAAAA/B1AAAAAAA/aaaaaaaaaaaaaaaaaaaaaaaa?blocks=yes", 3000),
        ("slack://T1AAAAAAA/B1AAAAAAA/aaaaaaaaaaaaaaaaaaaaaaaa", 4000),
        ("gchat://space/key/token", 4000),
        ("tgram://123456789:abcdefg_hijklmnop/100", 4096),
    ],
)
async def test_a_digest_fits_a_hosted_service_once_it_is_escaped(receiver, url, limit, title):
    chat, sent = receiver.apprise(url), []
    plugin = ApprisePlugin(chat)
    # These have fixed addresses, so the text is taken at the last step before the network.
    plugin._plugin._timed_send = lambda **call: sent.append(call["body"]) or True
    assert plugin.notify(messages(chat, *(f"{n} {title}" for n in range(60))), ()) is None
    (body,) = sent
    assert limit / 2 < len(body.encode()) <= limit
    assert body.endswith(" more")


async def test_recipients_that_took_a_digest_before_its_timeout_are_reported(receiver):
    answered = asyncio.Event()

    async def one_is_slow(request):
        if request.json["topic"] == "bad":
            await answered.wait()
            return 403
        return 200

    receiver.answer = one_is_slow
    chat = receiver.apprise("ntfy://{}/good/bad?mode=private", timeout=600)
    channel, (one, two) = AppriseTransport(chat), messages(chat, "One", "Two")
    assert (await send_within(0.05, channel, [one])).timed_out
    answered.set()
    failure = await channel.send([one, two])
    assert (failure.accepted_ids, len(failure.accepted_by)) == ({one.message_id}, 1)
    assert len(receiver.received) == 2


PRELUDE = """
import asyncio, sys
from monitor.settings import Destination
from monitor.delivery.channels import check_destinations
from monitor.delivery.apprise import AppriseTransport
from monitor.delivery.messages import message_for_test
destination = Destination("chat", "apprise", sys.argv[1], timeout=600)
assert "apprise" not in sys.modules
"""


async def test_a_missing_apprise_says_how_to_install_it(receiver):
    code = PRELUDE + "sys.modules['apprise'] = None; print(check_destinations([destination]))"
    assert "install adaptive-monitor[apprise]" in await python(code, receiver.apprise().url)


async def test_a_hung_service_does_not_hold_the_exit_nor_get_netrc_passwords(receiver, tmp_path):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password hunter2\n")
    arrived = tmp_path / "arrived"
    receiver.answer = lambda _: arrived.touch() or asyncio.Event().wait()
    code = """
async def main():
    import os
    message = message_for_test(destination, 0)
    sending = asyncio.create_task(AppriseTransport(destination).send([message]))
    while not os.path.exists(sys.argv[2]):
        await asyncio.sleep(0.01)
asyncio.run(main())
"""
    await python(PRELUDE + code, receiver.apprise().url, arrived, NETRC=str(tmp_path / "netrc"))
    assert "authorization" not in receiver.received[0].headers

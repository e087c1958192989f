import asyncio
import base64
import time
from dataclasses import replace

import pytest
from aiohttp import web
from standardwebhooks import Webhook as Verifier
from standardwebhooks import WebhookVerificationError

from monitor.delivery.channels import check_destinations, send_within
from monitor.delivery.messages import message_for_test
from monitor.delivery.webhook import WebhookTransport
from tests.support.needs import free_port
from tests.support.receiver import Receiver

KEY = base64.b64encode(bytes(range(200, 232))).decode()


async def send(destination):
    webhook = WebhookTransport(destination)
    try:
        return await send_within(destination.timeout, webhook, [message_for_test(destination, 0)])
    finally:
        await webhook.close()


@pytest.mark.parametrize(
    ("secret", "known_as"),
    [
        (f"whsec_{KEY}", f"whsec_{KEY}"),
        (f"whsec_{KEY.rstrip('=')}\n", f"whsec_{KEY}"),
        (KEY, KEY),
        (KEY, KEY.encode()),
        ("a pass phrasé", "a pass phrasé".encode()),
    ],
)
async def test_the_specifications_library_verifies_the_signature(receiver, secret, known_as):
    assert await send(receiver.webhook(secret=secret)) is None
    (request,) = receiver.received
    assert Verifier(known_as).verify(request.body, request.headers)["type"] == "monitor.test"
    with pytest.raises(WebhookVerificationError):
        Verifier(known_as).verify(request.body + b" ", request.headers)


async def test_without_a_secret_there_is_an_id_and_a_time_but_no_signature(receiver):
    await send(receiver.webhook())
    headers = receiver.received[0].headers
    assert headers["webhook-id"].startswith("msg_")
    assert int(headers["webhook-timestamp"]) == pytest.approx(time.time(), abs=60)
    assert headers["content-type"] == "application/json"
    assert "webhook-signature" not in headers


@pytest.mark.parametrize("secret", ["whsec_", "whsec_not base64!", "whsec_é", "whsec_abcde"])
async def test_a_broken_secret_is_named_and_nothing_goes_out_unsigned(receiver, secret):
    destination = receiver.webhook(secret=secret)
    problem = "its secret starts with whsec_, so the rest must be base64"
    assert check_destinations([destination]) == [f"destination hook: {problem}"]
    assert (await send(destination)).error == problem
    assert not receiver.received


async def test_the_address_and_headers_are_sent_as_configured(receiver):
    headers = (("Authorization", "Bearer t"), ("user-agent", "mine"), ("Webhook-Id", "forged"))
    await send(receiver.webhook(path="/a%2Fb?sig=x%3D", headers=headers))
    (request,) = receiver.received
    assert request.path == "/a%2Fb?sig=x%3D"
    assert (request.headers["authorization"], request.headers["user-agent"]) == ("Bearer t", "mine")
    assert request.headers["webhook-id"] != "forged"


async def test_a_redirect_is_a_failure_and_is_not_followed(receiver):
    receiver.answer = lambda _: web.Response(status=307, headers={"Location": "/elsewhere"})
    assert "redirects are not followed" in (await send(receiver.webhook())).error
    assert len(receiver.received) == 1


@pytest.mark.parametrize(("chunk", "pause"), [(b"x" * 65536, 0), (b"x", 0.05)])
async def test_an_endless_reply_is_judged_by_its_status(receiver, chunk, pause):
    async def endless():
        while True:
            yield await asyncio.sleep(pause, chunk)

    receiver.answer = lambda _: web.Response(body=endless())
    assert await send(receiver.webhook()) is None


async def test_failures_name_their_cause_but_no_secret(receiver):
    hook = receiver.webhook(path="/hunter2")
    receiver.answer = lambda _: web.Response(status=403, reason="hunter2", text="hunter2")
    assert (await send(hook)).error == "HTTP 403 Forbidden"
    receiver.answer = lambda _: asyncio.Event().wait()
    assert (await send(replace(hook, timeout=0.1))).error == "no answer within 100ms"
    port = free_port()
    closed = await send(replace(hook, url=f"http://127.0.0.1:{port}/hunter2"))
    assert closed.error == f"cannot connect to 127.0.0.1 port {port}: connection refused"


async def test_proxy_variables_count_but_netrc_does_not(receiver, monkeypatch, tmp_path):
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password hunter2\n")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    async with Receiver() as proxy:
        monkeypatch.setenv("http_proxy", f"http://{proxy.address}")
        await send(receiver.webhook())
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        await send(receiver.webhook())
    (proxied,), (direct,) = proxy.received, receiver.received
    assert proxied.headers["host"] == receiver.address
    assert not {"authorization", "proxy-authorization"} & {*proxied.headers, *direct.headers}

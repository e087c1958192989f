import asyncio
import json

import pytest
from standardwebhooks import Webhook

from monitor.cli import main
from tests.support.receiver import Receiver

SECRET = "whsec_" + "abcd" * 8


@pytest.fixture
async def receiver():
    async with Receiver(lambda each: 401 if "hunter2" in each.path else 200) as started:
        yield started


@pytest.fixture
def notify_test(tmp_path):
    def run(destinations, *arguments):
        path = tmp_path / "monitor.yml"
        path.write_text(json.dumps({"targets": ["http://127.0.0.1:1/"], "notify": destinations}))
        return asyncio.to_thread(main, ["notify-test", "-c", str(path), *arguments])

    return run


async def test_every_destination_gets_a_message_and_nothing_is_stored(
    receiver, notify_test, tmp_path, capsys
):
    hook = {"webhook": f"http://{receiver.address}/a", "secret": SECRET}
    assert await notify_test([hook, {"apprise": f"json://{receiver.address}/b"}]) == 0
    signed, chat = sorted(receiver.received, key=lambda each: each.path)
    assert Webhook(SECRET).verify(signed.body, signed.headers)["type"] == "monitor.test"
    assert chat.json["title"] == "Test message"
    assert capsys.readouterr().out.count("sent") == 2
    assert [path.name for path in tmp_path.iterdir()] == ["monitor.yml"]


async def test_a_failure_is_reported_and_a_name_picks_one(receiver, notify_test, capsys):
    base = f"http://{receiver.address}"
    hooks = [{"name": "bad", "webhook": f"{base}/hunter2"}, {"name": "good", "webhook": base}]
    assert await notify_test(hooks, "--json") == 1
    assert [json.loads(line) for line in capsys.readouterr().out.splitlines()] == [
        {"name": "bad", "channel": "webhook", "ok": False, "error": "HTTP 401 Unauthorized"},
        {"name": "good", "channel": "webhook", "ok": True, "error": None},
    ]
    assert await notify_test(hooks, "good") == 0
    assert await notify_test(hooks, "god") == 2
    assert "has bad, good" in capsys.readouterr().err
    assert len(receiver.received) == 3


async def test_no_destination_or_an_impossible_one_is_bad_configuration(notify_test, capsys):
    assert await notify_test([]) == 2
    assert "add one under `notify`" in capsys.readouterr().err
    assert await notify_test([{"apprise": "nosuch://hunter2"}]) == 2
    error = capsys.readouterr().err
    assert "monitor.yml:1" in error and "does not understand" in error
    assert "hunter2" not in error

import json
import subprocess
import sys

from monitor.delivery import messages_for_items, messages_for_notice
from monitor.settings import Channel, Destination
from monitor.storage.values import ItemRow
from tests.support.stored import target

ALL = Destination("all", Channel.WEBHOOK, "http://127.0.0.1:1/")
OPS = Destination("ops", Channel.APPRISE, "json://127.0.0.1:1", groups=("ops",), notices=True)
ITEM = ItemRow(1, "id-1", "Été", "http://127.0.0.1/1", "+ new", 55.0, 60.0, 5.0, "published", False)


def names(messages):
    return [message.destination for message in messages]


def test_items_go_to_the_destinations_of_their_group():
    assert names(messages_for_items([ALL, OPS], target("a"), [ITEM])) == ["all"]
    assert names(messages_for_items([ALL, OPS], target("a", group="ops"), [ITEM])) == ["all", "ops"]


def test_the_baseline_is_not_announced():
    assert messages_for_items([ALL], target("a"), [ITEM._replace(baseline=True)]) == ()


def test_the_body_describes_the_item():
    (message,) = messages_for_items([ALL], target("a"), [ITEM])
    assert json.loads(message.payload) == {
        "type": "item.detected",
        "timestamp": "1970-01-01T00:01:00Z",
        "data": {
            "target": "a",
            "group": "default",
            "id": "id-1",
            "title": "Été",
            "url": "http://127.0.0.1/1",
            "summary": "+ new",
            "published": "1970-01-01T00:00:55Z",
            "detected": "1970-01-01T00:01:00Z",
            "delay_seconds": 5.0,
            "basis": "published",
        },
    }


def test_ids_differ_by_destination_target_item_and_time():
    items = [ITEM, ITEM._replace(id="id-2"), ITEM._replace(detected=60.0001)]
    messages = [
        message
        for name in "ab"
        for message in messages_for_items([ALL, OPS], target(name, group="ops"), items)
    ]
    assert len({message.message_id for message in messages}) == 12


def test_notices_go_only_where_they_are_wanted():
    assert messages_for_notice([ALL, OPS], target("a"), "HTTP 500", 1.0) == ()
    ours = target("a", group="ops")
    for error, event in (("HTTP 500", "target.failing"), (None, "target.recovered")):
        (message,) = messages_for_notice([ALL, OPS], ours, error, 1.0)
        body = json.loads(message.payload)
        assert (message.destination, body["type"], body["data"]["error"]) == ("ops", event, error)


def test_a_secret_that_a_target_echoes_is_masked():
    ours = target("a", group="ops", secrets=("hunter2",))
    item = ITEM._replace(title="hunter2", url="http://127.0.0.1/?k=hunter2", summary="hunter2")
    messages = messages_for_items([OPS], ours, [item]) + messages_for_notice(
        [OPS], ours, "hunter2", 1
    )
    assert [message.payload.count("***") for message in messages] == [3, 1]


def test_checking_a_secret_imports_neither_the_client_nor_the_database():
    code = "import sys, monitor.delivery.signing; print({'aiohttp', 'sqlalchemy'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"

import json
from dataclasses import replace

import pytest

from monitor.delivery.messages import (
    is_wanted,
    messages_for_certificate,
    messages_for_items,
    messages_for_notice,
    messages_for_reminder,
)
from monitor.settings import Channel, Destination
from monitor.storage.rows import ItemRow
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
            "target_title": "a",
            "group": "default",
            "id": "id-1",
            "change": "new",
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


def test_an_item_that_its_target_held_back_is_not_announced():
    assert messages_for_items([ALL], target("a"), [ITEM._replace(announced=False)]) == ()


def test_an_edit_of_a_known_entry_has_its_own_type():
    (message,) = messages_for_items([ALL], target("a"), [ITEM._replace(change="updated")])
    assert json.loads(message.payload)["type"] == "item.updated"


@pytest.mark.parametrize(
    ("match", "exclude", "wanted"),
    [
        (["ÉTÉ"], [], True),
        (["winter", r"^\+ NEW"], [], True),
        (["winter"], [], False),
        (["été"], ["new"], False),
        ([], ["winter"], True),
    ],
)
def test_a_destination_takes_what_its_patterns_allow_in_any_case(match, exclude, wanted):
    picky = replace(ALL, name="picky", match=match, exclude=exclude)
    expected = ["all", "picky"] if wanted else ["all"]
    assert names(messages_for_items([ALL, picky], target("a"), [ITEM])) == expected


def test_exclude_does_not_hide_the_end_of_what_it_names():
    assert is_wanted([], ["sold out"], "Kettle", "- Sold out\n+ In stock")
    assert not is_wanted([], ["sold out"], "Kettle", "- In stock\n+ Sold out")


def test_a_pattern_that_runs_away_loses_no_item():
    assert is_wanted([r"^(a|aa)+\1$"], [], "a" * 200 + "b", None)


@pytest.mark.parametrize(("name", "shown"), [("a", "a"), (ALL.url, "Its own title")])
def test_only_a_feed_with_no_name_goes_by_its_own_title(name, shown):
    (message,) = messages_for_items([ALL], target(name, ALL.url), [ITEM], "Its own title")
    data = json.loads(message.payload)["data"]
    assert (data["target"], data["target_title"]) == (name, shown)


def test_a_reminder_goes_to_whoever_heard_of_the_outage():
    deaf = replace(ALL, name="deaf", exclude=("down",))
    assert names(messages_for_reminder([ALL, OPS, deaf], target("a"), 0, "HTTP 502", 9)) == ["all"]


def test_an_expiring_certificate_is_a_notice():
    (message,) = messages_for_certificate([ALL, OPS], target("a", group="ops"), 86400, 9)
    assert message.destination == "ops"
    assert json.loads(message.payload)["data"]["expires"] == "1970-01-02T00:00:00Z"

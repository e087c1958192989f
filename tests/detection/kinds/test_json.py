import json

import pytest

from monitor.detection import DetectionError
from monitor.target import Fields, Kind
from tests.detection.watcher import LOGIN, NOW, Watcher, watching


def incidents(*rows):
    return json.dumps({"incidents": rows})


def test_key_order_and_layout_are_no_change():
    assert watching('{"a": 1, "b": [2, 3]}').news('{\n"b":[2.0,3],"a":1}') == []


def test_a_changed_value_is_an_item_with_its_path_in_the_diff():
    (item,) = watching('{"a": {"b": 1}, "c": 2}').show('{"a": {"b": "1"}, "c": 2}').new
    assert item.summary == '- $.a.b: 1\n+ $.a.b: "1"'


@pytest.mark.parametrize("select", ["$.incidents[*]", "$.incidents"])
def test_fields_say_where_the_parts_of_an_item_are(select):
    fields = Fields(id="key", title="about.names[0]", url="$.links[?@.web].to", published="at")
    row = {"key": 0, "about": {"names": ["Outage"]}, "links": [{"web": 1, "to": "/i"}]}
    watcher = watching(incidents(), select=select, fields=fields)
    (item,) = watcher.show(incidents(row | {"at": (NOW + 100) * 1000})).new
    assert (item.id, item.title, item.url, item.delay) == (
        "0",
        "Outage",
        "https://example.org/i",
        20,
    )
    assert watcher.news(incidents(row | {"about": "edited"})) == []


def test_without_fields_the_usual_keys_are_used():
    watcher = watching(incidents({"id": 1, "name": "A"}), select="$.incidents[*]")
    assert watcher.news(incidents({"id": 2, "name": "B"}, {"id": 1, "name": "A2"})) == ["B"]


def test_a_new_id_is_new_however_like_the_last_item_it_is():
    first, second = ({"id": n, "name": "Outage", "url": "/status"} for n in (1, 2))
    assert watching(incidents(first), select="$.incidents[*]").news(incidents(second)) == ["Outage"]


def test_matches_that_nothing_names_are_known_by_their_value():
    watcher = watching(incidents("v1", {"a": 1, "b": 2}), select="$.incidents[*]")
    assert watcher.news(incidents({"b": 2, "a": 1}, "v2", "v1")) == ["v2"]


def test_selecting_one_value_watches_it_for_changes():
    watcher = watching('{"state": "ok", "now": 1}', select="$.state")
    assert watcher.news('{"state": "ok", "now": 2}') == []
    assert watcher.news('{"state": "bad", "now": 3}') == ['"bad"']


def test_a_nested_list_may_be_empty():
    watcher = watching(incidents({"updates": []}), select="$.incidents[*].updates[*]")
    assert watcher.news(incidents({"updates": ["Fixed"]})) == ["Fixed"]


def test_a_filter_may_match_nothing():
    watcher = watching(incidents({"id": 1}), select="$.incidents[?@.open]")
    assert watcher.news(incidents({"id": 2, "open": True})) == ["2"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"error": "quota"}', "matches nothing"),
        (incidents({"other": 1}), r"fields\.id"),
        ('{"incidents": [{"id": 1}, ', "cut off"),
        ("{nope}", "not valid JSON.*line 1, column 2"),
        (LOGIN, "expected JSON.*login page"),
    ],
)
def test_an_answer_without_the_items_is_an_error_that_names_the_cause(body, cause):
    with pytest.raises(DetectionError, match=cause):
        Watcher(Kind.JSON, select="$.incidents[*]", fields=Fields(id="id")).show(body)

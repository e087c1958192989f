import json

import pytest

from monitor.detection import DetectionError
from monitor.target import Fields, Kind
from tests.detection.watcher import LOGIN, NOW, Watcher, html, watching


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


def parts(**states):
    return json.dumps({"parts": [{"name": name, "state": each} for name, each in states.items()]})


def told(watcher, *bodies):
    """Each body is shown twice, so that none is taken for alternation."""
    return [watcher.news(body) + watcher.news(body) for body in bodies]


@pytest.mark.parametrize(
    "select", ["$.parts[?@.name=='db'].state", "$.parts[?match(@.name, 'd.')].state", "$..state"]
)
def test_a_value_that_a_filter_picks_out_is_reported_each_time_it_changes(select):
    states = ("bad", "ok", "bad", "ok", "bad")
    watcher = watching(parts(db="ok"), select=select)
    assert told(watcher, *(parts(db=state) for state in states)) == [[state] for state in states]


def test_several_values_that_a_filter_names_are_watched_together():
    watcher = watching(parts(a="ok", b="bad"), select="$.parts[?@.name=='a' || @.name=='b'].state")
    assert watcher.show(parts(a="ok", b="ok")).new


def test_a_name_that_many_rows_share_gives_a_list():
    def runs(*numbers):
        return incidents(*({"name": "deploy", "n": n} for n in numbers))

    watcher = watching(runs(1, 2), select="$.incidents[?@.name=='deploy'].n")
    assert told(watcher, runs(2), runs(), runs(2, 3)) == [[], [], ["3"]]


def test_a_single_row_that_nothing_names_is_a_value():
    bodies = [incidents({"code": "EUR", "rate": rate}) for rate in (1, 2, 1)]
    watcher = watching(bodies[0], select="$.incidents[?@.code=='EUR']")
    assert [len(news) for news in told(watcher, *bodies)] == [0, 1, 1]


def test_a_named_row_that_is_missing_is_an_error():
    with pytest.raises(DetectionError, match="matches nothing"):
        Watcher(select="$.parts[?@.name=='typo'].state").show(parts(db="ok"))


def test_a_filter_that_lists_things_reports_each_new_one_and_no_removal():
    watcher = watching(parts(a="bad"), select="$.parts[?@.state=='bad'].name")
    broken = ("", "a", "abc", "b", "", "bd")
    bodies = (parts(**dict.fromkeys(names, "bad")) for names in broken)
    assert list(map(sorted, told(watcher, *bodies))) == [[], ["a"], ["b", "c"], [], [], ["d"]]


def test_a_row_that_a_filter_names_points_to_updates():
    assert "updates: true" in Watcher(select="$.parts[?@.name=='db']").show(parts(db="ok")).note


def test_with_updates_each_edit_of_a_row_is_reported_with_what_changed():
    watcher = watching(parts(db="ok", web="ok"), select="$.parts[*]", updates=True)
    for old, new in (("ok", "bad"), ("bad", "ok"), ("ok", "bad")):
        (item,) = [item for _ in range(3) for item in watcher.show(parts(db=new, web="ok")).new]
        assert (item.title, item.summary) == ("db", f'- state: "{old}"\n+ state: "{new}"')


@pytest.mark.parametrize(
    "key", ["ID", "Id", "GUID", "fireId", "FireID", "fire_id", "fireid", "FIREID", "OBJECTID"]
)
def test_ids_are_found_in_any_letter_case_and_as_endings(key):
    watcher = watching(incidents({key: 1, "size": 1, "ownerId": 7}), select="$.incidents")
    rows = {key: 1, "size": 2, "ownerId": 8}, {key: 2, "size": 2, "ownerId": 8}
    assert [item.id for item in watcher.show(incidents(*rows)).new] == ["2"]


def test_a_key_that_is_named_after_the_list_is_the_id_of_its_rows():
    def users(seen, *ids):
        return json.dumps({"users": [{"userId": n, "seen": seen} for n in ids]})

    assert watching(users(0, 1), select="$.users[*]").news(users(5, 1, 2)) == ["2"]


def test_the_other_usual_keys_are_found_in_any_letter_case():
    row = {"Title": "Fire", "URL": "/1", "createdAt": "1970-01-01T00:01:00Z"}
    (item,) = watching(incidents(), select="$.incidents").show(incidents(row)).new
    assert (item.title, item.url, item.published) == ("Fire", "https://example.org/1", 60)


@pytest.mark.parametrize("key", ["userId", "stationId", "paid"])
def test_a_key_that_rows_share_is_no_id(key):
    rows = [{key: 1, "level": level} for level in range(3)]
    assert len(watching(incidents(*rows[:2]), select="$.incidents").news(incidents(*rows))) == 1


def test_a_list_that_is_null_for_a_while_loses_and_repeats_nothing():
    watcher = watching('{"incidents": null}', select="$.incidents")
    bodies = incidents("a"), '{"incidents": null}', incidents("b", "a")
    assert told(watcher, *bodies) == [["a"], [], ["b"]]


def test_the_diff_names_the_row_that_changed():
    (item,) = watching(parts(a="ok", b="bad")).show(parts(a="bad", b="bad")).new
    assert item.summary == '- $.parts[a].state: "ok"\n+ $.parts[a].state: "bad"'


def test_ignore_leaves_out_keys_and_rows_at_any_depth():
    def body(now, price):
        rows = [{"ad": now}] * now + [{"price": price, "seen": now}]
        return json.dumps({"now": now, "rows": rows})

    watcher = watching(body(1, 5), ignore=("$.now", "$..seen", "$.rows[?@.ad]", "$.absent"))
    assert [len(news) for news in told(watcher, body(2, 5), body(3, 6))] == [0, 1]


def test_ignore_order_holds_for_lists_at_any_depth():
    watcher = watching("[[1, 2], [3]]", Kind.JSON, ignore_order=True)
    assert [len(news) for news in told(watcher, "[[3], [2, 1]]", "[[1], [2, 3]]")] == [0, 1]


def test_with_allow_empty_a_missing_value_is_a_state():
    watcher = watching("{}", select="$.alert", allow_empty=True)
    assert told(watcher, '{"alert": 3}', "{}") == [["3"], ["(nothing)"]]


@pytest.mark.parametrize(
    ("embedded", "select", "form"),
    [
        ("script[type*=json]", "$.offers.price", '{{"offers": {{"price": {}}}}}'),
        ("script[type*=json]", "$[?@.offers].offers.price", '{{"offers": {{"price": {}}}}}'),
        ("#data", "$.price", '//<![CDATA[\n{{"price": {}}}\n//]]>'),
        ("#data", "$.price", 'window.STATE = {{"price": {}}}; start();'),
    ],
)
def test_json_inside_a_page_can_be_watched(embedded, select, form):
    def page(price, text):
        scripts = '<script type="ld+json">{"a": 1}</script><script type="ld+json">{</script>'
        return html(
            f'{text}{scripts}<script id="data" type="ld+json">{form.format(price)}</script>'
        )

    watcher = watching(page(5, "A"), embedded=embedded, select=select)
    assert told(watcher, page(5, "B"), page(6, "B")) == [[], ["6"]]


@pytest.mark.parametrize(
    ("body", "cause"),
    [(html("Hi"), "embedded.*matches nothing"), (html("<b>Hi</b>"), "no JSON"), (LOGIN, "login")],
)
def test_a_page_without_its_embedded_json_is_an_error(body, cause):
    with pytest.raises(DetectionError, match=cause):
        Watcher(embedded="b").show(body)


@pytest.mark.parametrize("select", [None, "$.rows", "$.rows[?@.next].next"])
def test_an_echoed_secret_is_not_stored_and_its_renewal_is_no_change(select):
    watcher = Watcher(select=select)
    for token in ('one"token', 'two"token'):
        finding = watcher.show(json.dumps({"rows": [{"next": f"?t={token}"}]}), secrets=(token,))
        assert not finding.new and "token" not in str(finding.baseline)

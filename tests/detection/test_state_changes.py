import json
from itertools import groupby
from random import Random

import pytest

from monitor.detection import DetectionError
from monitor.detection.formats import numbers
from tests.detection.watcher import Watcher, html, watching

FORMS = {
    "page": ({"select": "p"}, lambda state: html(f"<p>{state}</p>")),
    "text": ({}, str),
    "json": ({"select": "$.s"}, lambda state: json.dumps({"s": state})),
    "filter": ({"select": "$[?@.id==1].s"}, lambda state: json.dumps([{"id": 1, "s": state}])),
}


def probe(states, form="text", **settings):
    """For each probe, the state that it reported or None, and whether the status is alternating."""
    reading, make = FORMS[form]
    watcher, last, finding, results = Watcher(**reading, **settings), None, None, []
    for state in states:
        if state == last and not finding.recheck:
            watcher.skip()
            results.append((None, finding.alternating))
        else:
            finding = watcher.show(make(state))
            assert all(state in item.title for item in finding.new)
            results.append((state if finding.new else None, finding.alternating))
        last = state
    return results


def reports(states, *arguments, **settings):
    return "".join(state or "." for state, _ in probe(states, *arguments, **settings))


@pytest.mark.parametrize("form", FORMS)
def test_a_return_to_an_earlier_state_is_a_change(form):
    assert reports("XXYYXXYYXXYYXX", form) == "..Y.X.Y.X.Y.X."


def test_brief_changes_are_reported_while_they_do_not_follow_each_other():
    assert reports("AABAABAABAABAA") == "..BA.BA.BA.BA."
    assert reports("ABACADAEAF") == ".BACADAEAF"


def test_a_target_that_alternates_gives_a_few_items_and_then_the_state_that_it_settles_on():
    assert reports("AB" * 10 + "AAA") == ".BAB" + "." * 18 + "A"
    assert reports("AB" * 10 + "BBB") == ".BAB" + "." * 19
    assert reports("ABC" * 7) == ".BCAB" + "." * 16


def test_its_status_says_so_until_it_holds_still():
    flags = [alternating for _, alternating in probe("AB" * 5 + "A" * 7)]
    assert flags == [False] * 4 + [True] * 11 + [False] * 2


def test_a_state_never_seen_before_is_reported_at_once_even_then():
    assert reports("ABABABAB" + "CDCDCDCD") == ".BAB....CD......"


def test_a_change_waits_for_its_confirmations():
    assert reports("AABABBABBBA", confirmations=3) == ".........B."


def test_a_target_that_changes_too_often_to_be_confirmed_says_so():
    watcher = Watcher(confirmations=2)
    finding = [watcher.show(state) for state in "ABCDEF"][-1]
    assert finding.alternating and "4 held back" in finding.note


def test_the_delay_includes_the_wait_for_confirmation():
    watcher = Watcher(confirmations=3)
    assert [watcher.show(state) for state in "ABBB"][-1].new[0].delay == 30 + 2 * 60


def test_a_new_row_of_a_list_waits_for_its_confirmations():
    watcher = Watcher(select="$[*]", confirmations=2)
    lists = "a", "ab", "a", "ab", "ab", "ab", "abc", "abc"
    findings = [watcher.show(json.dumps(list(rows))) for rows in lists]
    assert [[item.id for item in each.new] for each in findings if each.new] == [["b"], ["c"]]
    assert [each.recheck for each in findings] == [bool(n) for n in (0, 1, 0, 1, 0, 0, 1, 0)]


def test_each_row_of_a_list_counts_its_own_confirmations():
    watcher = Watcher(select="$[*]", confirmations=3)
    lists = "a", "ab", "abc", "abcx", "abc", "abc", "abc", "abc"
    told = ["".join(watcher.news(json.dumps(list(rows)))) for rows in lists]
    assert told == ["", "", "", "b", "c", "", "", ""]


@pytest.mark.parametrize("confirmations", [1, 2, 4])
@pytest.mark.parametrize("form", FORMS)
def test_whatever_holds_is_reported_and_nothing_is_said_twice(form, confirmations):
    rng, hold = Random(f"{form}{confirmations}"), max(3, confirmations)
    for _ in range(15):
        letters = "WXYZ"[: rng.randint(2, 4)]
        lengths = rng.choice([(1,), (1, 1, 1, 2, 3, 7), (2, 3, 4)])
        states = "".join(rng.choice(letters) * rng.choice(lengths) for _ in range(25))
        results = iter(probe(states, form, confirmations=confirmations))
        believed, alternated = states[0], False
        for state, run in groupby(states):
            for count, _ in enumerate(run, 1):
                reported, alternating = next(results)
                assert reported != believed and (not reported or count >= confirmations), states
                believed, alternated = reported or believed, alternated or alternating
                assert believed == state or count < (hold if alternated else confirmations), states
        assert not alternated or min(lengths) < max(2, confirmations), states


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.299,00 €", 1299),
        ("1.299 €", 1299),
        ("1.299,-", 1299),
        ("$1,299", 1299),
        ("€1,299", 1299),
        ("Now only £1,299.50!", 1299.5),
        ("1\u202f299,5 kr", 1299.5),
        ("CHF 1’299.90", 1299.9),
        ("₹1,29,999", 129_999),
        ("Rs.499", 499),
        ("1,234,567", 1_234_567),
        ("R$ 2.499", 2499),
        ("19€99", 19.99),
        ("1.299 zł", 1299),
        ("1.299:-", 1299),
        ("12,900원", 12_900),
        ("\uff11\uff12\uff0c\uff18\uff10\uff10円", 12_800),
        ("12,5", 12.5),
        ("0.125", 0.125),
        ("1234.567", 1234.567),
        ("$.99", 0.99),
        ("−3,5 °C", -3.5),
        ("-$5", -5),
        ("It costs 12.", 12),
        ("$19.99\n$19.99", 19.99),
    ],
)
def test_numbers_are_read_as_shops_write_them(text, value):
    assert numbers.read(text) == value


@pytest.mark.parametrize(
    "text", ["1,299", "1.299", "1,799 €", "$3.499", "was 120, now 90", "10-20", "1.2.3", "1.5k"]
)
def test_a_number_that_could_mean_two_things_is_an_error(text):
    with pytest.raises(DetectionError, match="ambiguous"):
        numbers.read(text)


def test_only_crossing_a_limit_is_reported_in_each_direction():
    watcher = watching(html("<b>$120</b>"), select="b", below=100)
    told = [watcher.news(html(f"<b>${price}</b>")) for price in (110, 100, 99, 80, 130)]
    assert told == [[], [], ["Shop: $99 is below 100"], [], ["Shop: $130 is not below 100"]]


def test_json_numbers_and_strings_can_leave_a_band_on_either_side():
    watcher = watching('{"v": 5}', select="$.v", below=2, above=8)
    told = [watcher.news(f'{{"v": {value}}}') for value in (9, '"1.250"', '"7,50 €"', 3)]
    assert told == [
        ["9 is above 8"],
        ["1.250 is below 2"],
        ["7,50 € is not below 2 or above 8"],
        [],
    ]


@pytest.mark.parametrize(
    ("select", "body", "cause"),
    [
        ("b", html("<b>Sold out</b>"), 'no number: "Sold out"'),
        ("b", html("<b>$19<sup>99</sup></b>"), "ambiguous"),
        ("$.v", '{"v": null}', "no number"),
        ("$.v", '{"v": true}', "no number"),
        ("$.v", '{"v": NaN}', "no number"),
        ("$[*]", "[1, 2]", "2 values"),
    ],
)
def test_a_missing_number_is_an_error(select, body, cause):
    with pytest.raises(DetectionError, match=cause):
        Watcher(select=select, above=1).show(body)

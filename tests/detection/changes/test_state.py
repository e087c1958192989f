"""Which states are reported, when the daemon reads a body only if it has to."""

import json
from itertools import groupby
from random import Random

import pytest

from tests.detection.watcher import Watcher, html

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

"""`monitor.scheduling` is public, so every call that a release accepted must go on working.

The tables below may gain a name, or a parameter that has a default and comes last. Nothing in them
may be removed, renamed or reordered.
"""

import base64
import dataclasses
import doctest
import inspect
import pickle

import numpy as np
import pytest

from monitor import scheduling
from monitor.scheduling import POLICIES, Binding, Scheduler, Snapshot
from tests.support.needs import ROOT

SIGNATURES = {
    "Estimate": "(learned, paper_rate, rate, demand, probe_rate=0.0, seen=None)",
    "Learned": "(count=0, watched=0.0, last_success=None, model=None)",
    "Observation": "(at, published=(), history=(), overflowed=False, pinged=False)",
    "Scheduler": "(policy, budget, tick, rng, *, spend=None, delay_goal=None, textbook=False)",
    "Snapshot": "(keys, count, paper_rate, rate, share, probe_rate, last_success, failing, busy,"
    " not_before, undiscovered, lower_bound)",
    "Spending": "(price, planned, measured, spend, delay_goal, expected_delay, binds, on_target,"
    " baselines_left, baseline_seconds)",
    "Terms": "(weight=1.0, rate=None, min_interval=0.0, max_interval=inf, host=0, host_gap=0.0,"
    " hub=None, mean_delay=inf, health=False, slow=False)",
    "cyclic_cost": "(rates, budget=1)",
    "cyclic_schedule": "(rates)",
    "even_cost": "(rates, budget=1)",
    "lower_bound": "(rates, budget=1)",
    "memoryless_cost": "(rates, budget=1)",
    "rhythm": "(model)",
    "round_robin_cost": "(rates, budget=1)",
    "shares": "(rates)",
}
METHODS = {
    "__contains__": "(key)",
    "__len__": "()",
    "add": "(key, terms, learned, now, not_before=0.0, failing=False)",
    "assess": "(observations)",
    "cancel": "(key)",
    "choose": "(now, slots, closed=(), admit=None)",
    "demand": "()",
    "learn": "(estimates)",
    "missed": "()",
    "promise_due": "(now)",
    "release": "(key, not_before=0.0, urgent=False, failing=False)",
    "remove": "(key)",
    "request": "(key)",
    "restore": "(data)",
    "save": "()",
    "set_share": "(share)",
    "shift": "(delta)",
    "snapshot": "(now)",
    "spending": "()",
    "update": "(key, terms)",
}
SNAPSHOT_FIELDS = SIGNATURES["Snapshot"].strip("()").split(", ")
LEGACY_SNAPSHOT_FIELDS = [name for name in SNAPSHOT_FIELDS if name != "probe_rate"]
# Made by the released code. It names the module of each class, so never make it again.
RELEASED_PICKLE = base64.b64decode("""
    gASVawEAAAAAAABdlCiMGW1vbml0b3Iuc2NoZWR1bGluZy52YWx1ZXOUjAdMZWFybmVklJOUKYGUXZQoSwNHQE4AAAAA
    AABHQFkAAAAAAABDBW1vZGVslGViaAGMBVRlcm1zlJOUKYGUXZQoR0AAAAAAAAAATkcAAAAAAAAAAEd/8AAAAAAAAEsA
    RwAAAAAAAAAATmViaAGMC09ic2VydmF0aW9ulJOUKYGUXZQoR0AUAAAAAAAAKSmJiWViaAGMCEVzdGltYXRllJOUKYGU
    XZQoaARLAUsCSwNHAAAAAAAAAABOZWJoAYwIU3BlbmRpbmeUk5QpgZRdlChLAEsBSwJLA0sESwVoAYwHQmluZGluZ5ST
    lIwFc3BlbmSUhZRSlEsHSwhLCWVijBttb25pdG9yLnNjaGVkdWxpbmcuc25hcHNob3SUjAhTbmFwc2hvdJSTlCmBlF2U
    KEsASwFLAksDSwRLBUsGSwdLCEsJSwpLC2ViZS4=
""")


def signature(function):
    """Without the annotations."""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def test_the_public_names_keep_their_signatures():
    assert set(scheduling.__all__) == {*SIGNATURES, "Binding", "POLICIES"}
    assert {name: signature(getattr(scheduling, name)) for name in SIGNATURES} == SIGNATURES


def test_the_schedulers_methods_keep_their_signatures():
    scheduler = Scheduler("paced", 1, 1.0, np.random.default_rng(0))
    names = {name for name in dir(scheduler) if name[0] != "_"} | {"__contains__", "__len__"}
    assert {name: signature(getattr(scheduler, name)) for name in names} == METHODS


@pytest.mark.parametrize(
    "name", ["Estimate", "Learned", "Observation", "Snapshot", "Spending", "Terms"]
)
def test_each_argument_of_a_value_is_a_field(name):
    cls = getattr(scheduling, name)
    assert [field.name for field in dataclasses.fields(cls)] == [*inspect.signature(cls).parameters]


def test_policies_and_bindings_keep_their_names():
    assert " ".join(POLICIES) == "adaptive paced round-robin greedy memoryless cyclic"
    released = "budget spend delay_goal hosts min_interval max_interval tick"
    assert " ".join(Binding) == f"{released} mean_delay cache_hints health_checks"
    assert all(binding.name == binding.upper() for binding in Binding)


@pytest.mark.parametrize("fields", [SNAPSHOT_FIELDS, LEGACY_SNAPSHOT_FIELDS], ids=len)
@pytest.mark.parametrize("positional", range(13))
def test_a_snapshot_takes_the_arguments_of_either_release(fields, positional):
    values = {name: np.full(3, number + 1) for number, name in enumerate(fields)}
    by_position = [values[name] for name in fields[:positional]]
    snapshot = Snapshot(*by_position, **{name: values[name] for name in fields[positional:]})
    assert all(getattr(snapshot, name) is value for name, value in values.items())
    assert snapshot.probe_rate.tolist() == ([6] * 3 if "probe_rate" in fields else [0] * 3)


def test_a_snapshot_is_copied_like_any_dataclass_and_refuses_other_arguments():
    snapshot = Snapshot(*range(12))
    assert pickle.loads(pickle.dumps(snapshot)) == dataclasses.replace(snapshot) == snapshot
    for count, named in ((10, {}), (13, {}), (10, {"probe_rate": 0}), (10, {"other": 0})):
        with pytest.raises(TypeError):
            Snapshot(*range(count), **named)


def test_a_pickle_made_by_the_release_loads():
    learned = scheduling.Learned(3, 60.0, 100.0, b"model")
    assert pickle.loads(RELEASED_PICKLE) == [
        learned,
        scheduling.Terms(weight=2.0),
        scheduling.Observation(5.0),
        scheduling.Estimate(learned, 1, 2, 3),
        scheduling.Spending(*range(6), Binding.SPEND, 7, 8, 9),
        Snapshot(*range(12)),
    ]


def test_the_examples_in_the_manual_give_what_they_show():
    path = ROOT / "docs" / "scheduling.md"
    result = doctest.testfile(str(path), module_relative=False, encoding="utf-8")
    assert result.attempted and not result.failed

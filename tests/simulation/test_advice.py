import pytest

from monitor.settings import Config
from monitor.simulation.advice import schedule_warnings
from monitor.target import Kind, Reading, Target


def config(count, terms=None, **settings):
    targets = (Target(str(n), "", "", "host", **terms or {}) for n in range(count))
    return Config(tuple(targets), **settings)


def test_five_blogs_on_the_whole_budget_are_warned_about():
    (warning,) = schedule_warnings(config(5))
    assert "1,440 requests a day" in warning and "delay_goal" in warning


@pytest.mark.parametrize(
    "polite",
    [
        config(0),
        config(500),
        config(5, delay_goal=900),
        config(5, spend=0.01),
        config(5, {"min_interval": 1800}),
        config(5, {"paused": True}),
        config(5, {"min_interval": 60, "max_interval": 60}),
        config(5, {"reading": Reading(Kind.HEALTH)}),
    ],
)
def test_few_requests_or_a_chosen_cadence_are_not(polite):
    assert not schedule_warnings(polite)

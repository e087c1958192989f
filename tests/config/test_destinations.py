import re

import pytest

from monitor.settings import Channel, Destination

TARGETS = "\ntargets: [{url: 'http://a/', group: g}]"


def test_every_field_of_a_destination_has_a_key(config):
    loaded = config(
        "notify: [{name: n, webhook: 'https://u:p@h/x', secret: '${S}', headers: {A: b},"
        " groups: g, notices: yes, timeout: 3s}]" + TARGETS,
        S="key",
    )
    headers = (("A", "b"), ("Authorization", "Basic dTpw"))
    assert loaded.notify == (
        Destination("n", Channel.WEBHOOK, "https://h/x", "key", headers, ("g",), True, 3),
    )


def test_default_names_hold_no_secret_and_survive_reordering_and_rotation(config):
    entries = [{"webhook": "https://h/one"}, {"webhook": "https://h/${T}"}, {"apprise": "ntfy://t"}]
    before = [each.name for each in config(f"notify: {entries}{TARGETS}", T="a").notify]
    after = [each.name for each in config(f"notify: {entries[::-1]}{TARGETS}", T="b").notify]
    assert after == before[::-1]
    assert [re.sub("-[0-9a-f]{8}$", "", name) for name in before] == ["h", "h", "ntfy"]


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ("{groups: g}", "give one of `webhook` and `apprise`"),
        ("{apprise: 'ntfy://t', secret: s}", "`secret` is only for a webhook"),
        ("{apprise: 'nosuch://t'}", "monitor.yml:1: notify: destination nosuch-"),
        ("{url: 'http://h/'}", "did you mean 'webhook'?"),
        ("{apprise: 'ntfy://t'}, {apprise: 'ntfy://t'}", "duplicate destination"),
    ],
)
def test_a_bad_destination_is_refused(problems, entries, cause):
    assert cause in problems(f"notify: [{entries}]{TARGETS}")[0]


def test_a_services_address_under_webhook_points_to_apprise(problems):
    (problem,) = problems("notify: [{webhook: 'ntfy://topic'}]" + TARGETS)
    assert problem.endswith("ntfy:// may belong under `apprise`")


def test_a_group_that_no_target_has_is_a_warning(config):
    (warning,) = config("notify: [{apprise: 'ntfy://t', groups: [g, h]}]" + TARGETS).warnings
    assert warning.endswith("no target is in the group 'h'")


def test_a_destination_has_its_own_filters_and_wording(config):
    first, second = config(
        "notify: [{apprise: 'ntfy://a', match: x, exclude: [y], template: 'for ${{ 12 }}'},"
        " {apprise: 'ntfy://b', template: {title: T, body: B}}]" + TARGETS
    ).notify
    assert (first.match, first.exclude, first.body_template) == (("x",), ("y",), "for ${{ 12 }}")
    assert (first.title_template, second.title_template, second.body_template) == (None, "T", "B")


def test_a_broken_template_is_refused(problems):
    (problem,) = problems("notify:\n- {apprise: 'ntfy://a', template: '{{ a'}" + TARGETS)
    assert problem.startswith("monitor.yml:2: notify: ")


def test_a_chat_address_under_webhook_gets_advice_that_hides_its_token(config):
    url = "https://hooks.slack.com/services/T000/B000/Zq81xv0aK93hT"
    (warning,) = config(f"notify: [{{webhook: '{url}'}}]{TARGETS}").warnings
    assert "apprise" in warning
    assert "Zq81xv" not in warning

import pytest

from monitor.config import target_for
from monitor.config.targets.prototypes import with_keys
from monitor.errors import UsageError
from monitor.target import Kind, Reading


def test_a_lone_target_has_the_defaults(config):
    url = "https://me:password@a.example/?token=abcdefg"
    assert target_for(url, select=None) == config(f"targets: ['{url}']").targets[0]
    assert target_for(url, kind="page", ignore=["a"]).reading == Reading(Kind.PAGE, ignore=("a",))


def test_a_bad_lone_target_is_a_usage_error():
    with pytest.raises(UsageError, match="must start with http"):
        target_for("a.example")


def test_keys_laid_over_a_target_keep_the_rest_of_it():
    before = target_for("http://u:pass-word@a/", body={"a": "1"}, kind="json", select="$.a")
    assert with_keys(before, {}) == before
    after = with_keys(before, {"form": {"b": "2"}, "match": ["x"]})
    assert (after.access.body, after.match, after.reading) == (b"b=2", ("x",), before.reading)
    assert dict(after.access.headers)["Content-Type"] == "application/x-www-form-urlencoded"
    assert after.access.headers[0] == before.access.headers[0]


def test_another_kind_drops_the_keys_that_it_does_not_take():
    page = target_for("http://a/", kind="page", items="li", updates=True)
    assert with_keys(page, {"kind": "feed"}).reading == Reading(Kind.FEED, updates=True)


def test_a_key_that_the_target_had_can_be_at_odds_with_a_new_one():
    with pytest.raises(UsageError, match="backfill: needs `kind: feed`"):
        with_keys(target_for("http://a/", backfill=True), {"select": "p"})

import pytest

from monitor.target import Kind
from tests.detection.watcher import Watcher, watching


def test_each_change_between_up_and_down_is_an_item():
    watcher = watching("", Kind.HEALTH)
    findings = [watcher.show("", status=status) for status in (204, 500, 503, 200, 404)]
    assert [[item.title for item in f.new] for f in findings] == [
        [],
        ["down"],
        [],
        ["up"],
        ["down"],
    ]
    assert [f.down for f in findings] == [False, True, True, False, True]
    assert len({item.id for f in findings for item in f.new}) == 3


def test_a_target_that_starts_down_is_a_baseline():
    finding = Watcher(Kind.HEALTH).show("", status=500)
    assert (finding.new, finding.down, finding.baseline[0].title) == ((), True, "down")


@pytest.mark.parametrize(
    ("body", "answer", "cause"),
    [
        ("", {"status": 0, "error": "timed out after 20s"}, "timed out after 20s"),
        ("ready", {"status": 200}, "status 200, expected 401"),
        ("starting", {"status": 401}, "the body does not match '^ready'"),
    ],
)
def test_the_item_says_why_the_target_is_down(body, answer, cause):
    watcher = Watcher(Kind.HEALTH, expect_status=(401,), expect_body="^ready")
    assert not watcher.show("ready", status=401).down
    assert watcher.show(body, **answer).new[0].summary == cause


def test_a_change_needs_its_confirmations_in_a_row():
    watcher = watching("", Kind.HEALTH, confirmations=3)
    findings = [watcher.show("", status=status) for status in (500, 500, 200, 500, 500, 500)]
    assert [f.recheck for f in findings] == [True, True, False, True, True, False]
    assert [f.down for f in findings] == [bool(f.new) for f in findings] == [False] * 5 + [True]
    assert findings[-1].new[0].delay == 30 + 2 * 60


def test_an_edit_starts_a_new_baseline():
    watcher = watching("", Kind.HEALTH)
    watcher.edit(expect_status=(204,))
    finding = watcher.show("")
    assert (finding.new, finding.down) == ((), True)

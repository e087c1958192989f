import pytest

from monitor.detection import Change
from monitor.target import Kind
from tests.detection.watcher import Watcher, html, watching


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


@pytest.mark.parametrize("confirmations", [1, 2])
def test_a_target_that_starts_down_is_reported_once(confirmations):
    watcher = Watcher(Kind.HEALTH, confirmations=confirmations)
    findings = [watcher.show("", status=500) for _ in range(3)]
    assert [n for n, each in enumerate(findings, 1) if each.new] == [confirmations]
    assert findings[confirmations - 1].new[0].change is Change.DOWN
    assert findings[-1].down_cause == "status 500, expected 2xx"


@pytest.mark.parametrize(
    ("body", "answer", "cause"),
    [
        ("", {"status": 0, "error": "timed out after 20s"}, "timed out after 20s"),
        ("ready", {"status": 200}, 'status 200, expected 401: "ready"'),
        ("starting", {"status": 401}, "the body does not match '^ready': \"starting\""),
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


def test_an_edit_neither_repeats_an_outage_nor_hides_its_start_or_end():
    watcher, told = watching("", Kind.HEALTH), []
    for expected in (204, 205, 200):
        watcher.edit(expect_status=(expected,))
        told.append(watcher.news(""))
    assert told == [["down"], [], ["up"]]


@pytest.mark.parametrize(
    ("body", "quote"),
    [
        (
            html("<style>p {}</style><h1>Bad gateway</h1><p>pool empty</p>"),
            "Bad gateway pool empty",
        ),
        ("no\x1b[31m\n  database", "no[31m database"),
        ("é" * 20_000, "é" * 199 + "…"),
        ("." * 190 + "s3cret-of-some-length", "." * 190 + "***"),
        (b"\x89PNG\0\0\x01", ""),
    ],
    ids=["page", "controls", "long", "secret", "binary"],
)
def test_the_cause_quotes_the_start_of_the_body(body, quote):
    finding = Watcher(Kind.HEALTH).show(body, status=502, secrets=("s3cret-of-some-length",))
    assert finding.down_cause == "status 502, expected 2xx" + (quote and f': "{quote}"')


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"db": "ok"}', None),
        ('{"db": "slow"}', "matches nothing"),
        ("<h1>Hello</h1>", "not valid JSON"),
        ("", "empty"),
    ],
)
def test_expect_json_must_match_something(body, cause):
    finding = Watcher(Kind.HEALTH, expect_json="$[?$.db=='ok']").show(body)
    assert cause in finding.down_cause if cause else not finding.down

import pytest

from monitor.reporting.user_input import parse_since, unknown_target
from monitor.times import rfc3339

NOON = 1748779200.0  # 2025-06-01T12:00:00Z


@pytest.mark.parametrize(
    "text",
    [
        *("90m", "1h30m", "5400", " 90 min ago "),
        *("2025-06-01T12:00:00Z", "2025-06-01t12:00:00z", "2025-06-01 12:00", "2025-06-01T12:00"),
        *("2025-06-01T14:00:00+02:00", "2025-06-01T14:00:00.000 02:00"),
    ],
)
def test_a_duration_or_a_time_gives_the_same_instant(text):
    assert parse_since(text, NOON + 5400) == pytest.approx(NOON, abs=0.001)


def test_a_date_starts_at_midnight_utc():
    assert parse_since("2025-06-01", 0) == pytest.approx(NOON - 43200, abs=0.001)


def test_an_items_printed_time_includes_the_item():
    detected = NOON + 0.0006  # printed as .001
    assert parse_since(rfc3339(detected), 0) <= detected


@pytest.mark.parametrize("text", ["", "soon", "-5m", "2025-13-01", "2025-", "nan", "\0"])
def test_anything_else_is_refused_with_examples(text):
    with pytest.raises(ValueError, match="neither a duration nor a time: write 90m"):
        parse_since(text, NOON)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("pricng", "did you mean 'Pricing'?"),
        ("PRICING", "did you mean 'Pricing'?"),
        ("site4321", "did you mean 'https://site4321.test/feed.xml'?"),
        ("zzz", "`monitor status` lists them"),
    ],
)
def test_an_unknown_target_gets_the_nearest_name(text, advice):
    names = [*(f"https://site{number}.test/feed.xml" for number in range(5000)), "Pricing"]
    assert str(unknown_target(text, names)) == f"no target is named '{text}'; {advice}"

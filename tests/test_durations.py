import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.durations import parse_duration, parse_rate


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("250ms", 0.25),
        ("10s", 10),
        ("5 min", 300),
        ("5\xa0Minutes", 300),
        ("1h30m", 5400),
        (" 1 h 30 min ", 5400),
        ("1.5h", 5400),
        ("2d", 172800),
        ("1w", 604800),
        ("90", 90),
        (".5", 0.5),
        ("1e-3", 0.001),
        ("0", 0),
    ],
)
def test_durations_are_read_as_people_write_them(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    "text", ["", "m", "5 parsecs", "1h30", "1,5h", "1:30", "1m1m", "30m1h", "nan", "inf", "٣s"]
)
def test_an_unclear_duration_is_refused_with_examples(text):
    with pytest.raises(ValueError, match="is not a duration: write 250ms"):
        parse_duration(text)


@pytest.mark.parametrize(("text", "cause"), [("-5s", "negative"), ("1e99d", "1,000 years")])
def test_a_duration_out_of_range_says_so(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_duration(text)


@given(st.integers(0, 999), st.integers(0, 59), st.integers(0, 59))
def test_the_parts_of_a_duration_add_up(hours, minutes, seconds):
    assert parse_duration(f"{hours}h{minutes}m{seconds}s") == hours * 3600 + minutes * 60 + seconds


@pytest.mark.parametrize(
    ("text", "rate"),
    [("12/day", 12 / 86400), ("3 per Hour", 3 / 3600), ("1 / 15m", 1 / 900), ("0.5/s", 0.5)],
)
def test_rates_are_items_a_second(text, rate):
    assert parse_rate(text) == rate


@pytest.mark.parametrize("text", ["12", "/day", "1/0", "1/0s", "-1/day", "1/fortnight"])
def test_a_rate_needs_a_count_and_a_period(text):
    with pytest.raises(ValueError, match="is not a rate"):
        parse_rate(text)

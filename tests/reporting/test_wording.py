from monitor.reporting import wording


def test_a_rate_is_given_in_the_shortest_period_that_has_an_item():
    rates = [1200, 0.1, 3.5 / 3600, 12 / 86400, 0.5 / 86400, 0.01 / 86400]
    expected = ["1,200/s", "6/min", "3.5/h", "12/day", "3.5/week", "3.6/year"]
    assert [wording.rate(each) for each in rates] == expected


def test_a_tiny_share_is_not_shown_as_none():
    expected = ["100%", "12.3%", "0.001%", "<0.0001%", "0%"]
    assert [wording.percent(part) for part in (1, 0.1234, 1e-5, 1e-9, 0)] == expected


def test_instants_are_told_from_now():
    expected = ["2m ago", "just now", "in 30s", None]
    assert [wording.relative(at, 1000.0) for at in (880.0, 999.9, 1030.0, None)] == expected

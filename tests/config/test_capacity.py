def targets(count, url):
    return f"\ntargets: {[url.format(number) for number in range(count)]}"


def test_max_interval_may_take_exactly_half_of_the_budget(config):
    settings = "budget: 2\ntick: 10s\ndefaults: {max_interval: 5m}"
    assert config(settings + targets(30, "http://h{}/")).warnings == ()
    (warning,) = config(settings + targets(31, "http://h{}/")).warnings
    assert "cannot honour max_interval" in warning
    assert "needs a budget of 3" in warning


def test_a_host_whose_gap_binds_is_named(config):
    settings = "hosts: {overrides: {h: {gap: 1m}}}\ndefaults: {max_interval: 10m}"
    assert config(settings + targets(10, "http://h/{}")).warnings == ()
    (warning,) = config(settings + targets(20, "http://h/{}")).warnings
    assert "host h allow a probe every 1m, but max_interval needs one every 30s" in warning


def test_without_max_interval_any_budget_will_do(config):
    settings = "budget: 1\ntick: 1d\ndefaults: {max_interval: never}"
    assert config(settings + targets(50, "http://h/{}")).warnings == ()

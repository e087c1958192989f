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


def test_health_checks_may_take_the_whole_budget_when_nothing_else_wants_it(config):
    settings = "budget: 4\ntick: 10s\ndefaults: {kind: health}"
    assert config(settings + targets(24, "http://h{}/")).warnings == ()
    (warning,) = config(settings + targets(25, "http://h{}/")).warnings
    assert "(http://h0/ is due every 1m): that needs a budget of 5" in warning


def test_a_delay_goal_leaves_the_budget_to_health_checks(config, write):
    write("up.yml", "defaults: {kind: health}" + targets(18, "http://up{}/"))
    text = "include: up.yml" + targets(50, "http://feed{}/")
    assert "needs a budget of 7" in config(text).warnings[0]
    assert config("delay_goal: 15m\n" + text).warnings == ()


def test_a_tick_or_a_spend_that_cannot_keep_an_interval_is_named(config):
    one = "\ntargets: [{url: 'http://a/', interval: 5s}]"
    assert "a tick of 10s cannot keep" in config(one).warnings[0]
    (warning,) = config("tick: 1s\nspend: 100/day" + one).warnings
    assert "need 17,280 probes a day" in warning


def test_subdomains_that_share_a_pace_are_counted_together(config):
    settings = "hosts: {overrides: {h: {gap: 1m, shared: true}}}\ndefaults: {max_interval: 10m}"
    assert "host h allow" in config(settings + targets(20, "http://{}.h/")).warnings[0]


def test_paused_targets_need_nothing(config):
    assert (
        config("defaults: {interval: 1s, paused: true}" + targets(9, "http://h/{}")).warnings == ()
    )

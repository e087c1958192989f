import math

import pytest

OPML = """<opml><body>
<outline text="News"><outline text="a" xmlUrl="http://a/"/><outline text="b" xmlUrl="http://b/"/>
</outline><outline text="Blogs"><outline text="c" xmlUrl="http://c/"/></outline>
<outline text="d" xmlUrl="http://d/"/></body></opml>"""


def delays(config):
    return {target.name: target.mean_delay for target in config.targets}


def test_a_group_stands_between_the_defaults_and_a_targets_own_keys(config, write):
    write("feeds.opml", OPML)
    write("more.yml", "defaults: {mean_delay: 1h, group: News}\ntargets: [http://h/]")
    loaded = config("""
        defaults: {mean_delay: 15m, timeout: 5s}
        groups:
          News: {mean_delay: 5m}
          Blogs: {mean_delay: 2h, timeout: 9s}
        include: [feeds.opml, more.yml]
        targets:
          - {name: e, url: "http://e/", group: Blogs}
          - {name: f, url: "http://f/", group: Blogs, mean_delay: off}
          - {name: g, url: "http://g/", group: News, kind: health}
    """)
    assert delays(loaded) == {"a": 300, "b": 300, "c": 7200, "d": 900, "e": 7200} | {
        "f": math.inf,
        "g": math.inf,
        "http://h/": 300,
    }
    assert {t.name for t in loaded.targets if t.access.timeout == 9} == {"c", "e", "f"}
    assert loaded.warnings == ()


def test_an_entry_that_replaces_a_listed_feed_keeps_the_settings_of_its_folder(config, write):
    write("feeds.opml", OPML)
    loaded = config("""
        groups: {News: {mean_delay: 5m}, default: {mean_delay: 1h}}
        include: feeds.opml
        targets: [{url: "http://a/", match: x}, "http://b/", {url: "http://c/", group: News}]
    """)
    assert delays(loaded) == {"a": 300, "b": 300, "c": 300, "d": 3600}
    assert loaded.targets[0].match == ("x",)


def test_a_group_can_make_its_targets_health_checks_or_confirm_a_pages_changes(config):
    check, page = config("""
        groups: {up: {kind: health, interval: 5m}, shops: {confirmations: 2}}
        targets: [{url: "http://a/", group: up}, {url: "http://b/", group: shops, select: p}]
    """).targets
    assert (check.reading.kind, check.min_interval, check.max_interval) == ("health", 300, 300)
    assert page.reading.confirmations == 2


def test_a_group_with_no_target_is_warned_of(config):
    (warning,) = config("targets: [http://a/]\ngroups:\n  news:").warnings
    assert warning.endswith("monitor.yml:2: groups: no target is in the group 'news'")


@pytest.mark.parametrize(
    ("groups", "problem"),
    [
        (" [a, b]", "2: groups: expected a mapping"),
        ("\n  a: 5m", "3: groups.a"),
        ("\n  a:\n    mean_dealy: 5m", "4: groups.a"),
        ("\n  a:\n    mean_delay: soon", "4: groups.a.mean_delay"),
        ("\n  a: {group: b}", "3: groups: the settings of 'a' cannot name another `group`"),
        ("\n  a: {url: 'http://b/'}", "3: groups.a"),
        ("\n  a: {method: HEAD}", "3: groups.a.method: HEAD gets no body"),
        ("\n  a: {}\n  ' a': {}", "4: groups: the group 'a' is given twice"),
    ],
)
def test_a_bad_group_is_named_with_its_line(problems, groups, problem):
    (line,) = problems(f"targets: [http://a/]\ngroups:{groups}")
    assert line.startswith(f"monitor.yml:{problem}")


def test_a_health_check_takes_no_mean_delay_and_a_promise_needs_no_rate(problems, config):
    (line,) = problems("targets: [{url: 'http://a/', kind: health, mean_delay: 5m}]")
    assert "mean_delay: needs `kind: feed or page or json or sitemap`" in line
    assert config("policy: cyclic\ndefaults: {mean_delay: 5m}\ntargets: [http://a/]").targets

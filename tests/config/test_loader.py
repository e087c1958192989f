import dataclasses
import math
import pickle
import subprocess
import sys

import pytest

from monitor import scheduling
from monitor.config import ConfigError, load, load_database, load_settings
from monitor.settings import (
    POLICIES,
    POLICIES_NEEDING_RATES,
    Config,
    HostLimit,
    Retention,
    WebSubSettings,
)
from monitor.target import Limits, Target

ONE = "\ntargets: [https://a.example/feed]"


def test_only_targets_are_required(config, tmp_path):
    url = "https://a.example/feed"
    assert config(ONE) == Config(
        targets=(Target(url, url, url, "a.example"),),
        database=f"sqlite:///{tmp_path}/monitor.db",
        files=(tmp_path / "monitor.yml",),
    )


def test_every_setting_has_a_key(config):
    loaded = config("""
        budget: 8
        tick: 250ms
        policy: Round Robin
        database: /var/m.db
        listen: "[::1]:0"
        token: sesame
        hosts: {concurrency: 3, gap: 0}
        limits: {body: 1.5 MiB, redirects: 0, entries: 1_000, parse_time: 5s, identities: 7}
        retention: {items: off, outbox: 1d}
        max_target_series: 0
        lease: 1m
        drain: 0
        targets: []
    """)
    assert (loaded.budget, loaded.tick, loaded.policy) == (8, 0.25, "round-robin")
    assert (loaded.database, loaded.listen) == ("sqlite:////var/m.db", ("::1", 0))
    assert (loaded.token, loaded.hosts.default) == ("sesame", HostLimit(3, 0))
    assert loaded.limits == Limits(1_572_864, 0, 1000, 5, 7)
    assert loaded.retention == Retention(math.inf, 86400)
    assert (loaded.max_target_series, loaded.lease, loaded.drain) == (0, 60, 0)


@pytest.mark.parametrize(
    ("written", "retention"),
    [("30d", Retention(items=30 * 86400)), ("off", Retention(math.inf, math.inf))],
)
def test_retention_can_be_one_value(config, written, retention):
    assert config(f"retention: {written}{ONE}").retention == retention


@pytest.mark.parametrize(
    ("written", "listen"),
    [("80", ("127.0.0.1", 80)), (":80", ("0.0.0.0", 80)), ("localhost:80", ("localhost", 80))],
)
def test_listen_takes_the_usual_forms(config, written, listen):
    assert config(f"listen: {written}{ONE}").listen == listen


def test_the_longest_host_override_wins_and_inherits_the_rest(config):
    hosts = config(
        "hosts: {gap: 3, overrides: {Bücher.example: {gap: 5}, '*.a.bücher.example':"
        " {concurrency: 9}}}" + ONE
    ).hosts
    assert hosts.of("www.xn--bcher-kva.example:81") == HostLimit(2, 5)
    assert hosts.of("b.a.xn--bcher-kva.example") == HostLimit(9, 3)


def test_the_keys_for_spending_and_for_being_reached(config):
    loaded = config(
        """
        spend: 8640/day
        delay_goal: 15m
        contact: https://me.example/bot_(about)
        websub: {url: "https://Me.example/monitor/", listen: ":9743"}
        allowed_hosts: [Bücher.example., "localhost:9742", "*.lan"]
        targets: [http://a/]
        """
    )
    assert (loaded.spend, loaded.delay_goal) == (0.1, 900)
    assert loaded.targets[0].access.contact == "https://me.example/bot_%28about%29"
    assert loaded.websub == WebSubSettings("https://me.example/monitor", ("0.0.0.0", 9743))
    assert loaded.allowed_hosts == ("xn--bcher-kva.example", "localhost", "*.lan")


def test_settings_alone_need_no_variable_of_the_daemons(write):
    text = "delay_goal: 1m\ncontact: ${UNSET}\nwebsub: {url: '%s'}\ntargets: ['${UNSET}']"
    assert load_settings(write("monitor.yml", text % "${UNSET}")).delay_goal == 60
    assert load_settings(write("monitor.yml", text % "http://me/")).websub.url == "http://me"


def test_headings_with_nothing_under_them_are_allowed(config):
    assert config(f"defaults:\nnotify:\nhosts:\n  overrides:{ONE}") == config(ONE)


def test_the_environment_overrides_the_file_and_its_variables(config):
    loaded = config(
        f"database: postgres://u:${{UNSET}}@h/d\nlisten: 1\ntoken: ${{UNSET}}{ONE}",
        MONITOR_DATABASE="sqlite:////x.db",
        MONITOR_LISTEN="0.0.0.0:2",
        MONITOR_TOKEN="t",
    )
    assert (loaded.database, loaded.listen, loaded.token) == (
        "sqlite:////x.db",
        ("0.0.0.0", 2),
        "t",
    )


def test_a_bad_override_names_its_variable(problems):
    assert problems(ONE, MONITOR_LISTEN="x")[0].startswith("MONITOR_LISTEN: listen: 'x' is not")


@pytest.mark.parametrize(
    ("written", "url"),
    [
        ("postgres://u@h/d", "postgresql://u@h/d"),
        ("postgresql+asyncpg://u@h:1/d?ssl=require", "postgresql://u@h:1/d?ssl=require"),
        ("postgresql://u:${PGPASSWORD}@h/d", "postgresql://u:p%40%2F%25%23@h/d"),
        ("sqlite+aiosqlite:///data/m.db", "sqlite:///{}/data/m.db"),
        ("m.db", "sqlite:///{}/m.db"),
    ],
)
def test_database_urls_are_normalised(config, tmp_path, written, url):
    assert config(f"database: {written}{ONE}", PGPASSWORD="p@/%#").database == url.format(tmp_path)


def test_the_database_is_found_without_the_other_secrets(write, tmp_path):
    path = write("monitor.yml", "database: a.db\ntargets: ['https://a.example/${UNSET}']")
    assert load_database(path, {}) == f"sqlite:///{tmp_path}/a.db"


def test_the_database_variable_needs_no_file(tmp_path):
    path = tmp_path / "absent.yml"
    assert load_database(path, {"MONITOR_DATABASE": "postgres://h/d"}) == "postgresql://h/d"
    with pytest.raises(ConfigError, match="no such file; `monitor init`"):
        load_database(path, {})


def test_the_config_knows_the_schedulers_policies():
    assert tuple(scheduling.POLICIES) == POLICIES
    needing_rates = [name for name, policy in scheduling.POLICIES.items() if policy.needs_rates]
    assert tuple(needing_rates) == POLICIES_NEEDING_RATES


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_loads_with_rates(config, policy):
    assert config(f"policy: {policy}\ndefaults: {{rate: 1/day}}{ONE}").policy == policy


@pytest.mark.parametrize("policy", ["memoryless", "cyclic"])
def test_static_policies_need_every_rate(problems, policy):
    assert problems(f"policy: {policy}{ONE}") == [
        f"monitor.yml:2: policy {policy} needs every target's `rate`, such as 12/day"
    ]


def test_a_config_is_unpickled_without_any_parser(config):
    loaded = config(
        """
        token: ${V}
        targets: [{name: "${V}", url: "http://h/${V}", user_agent: "${V}", headers: {A: "${V}"}}]
        notify: [{apprise: "ntfy://${V}", groups: "${V}"}]
        """,
        V="value",
    )
    script = (
        "import pickle, sys, monitor.config; pickle.load(sys.stdin.buffer);"
        "print([m for m in sys.modules if m in ('yaml', 'pydantic')])"
    )
    output = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(loaded))
    assert output.strip() == b"[]"


def test_targets_share_their_numbers_across_processes(config):
    sent = config("targets: [http://h/a, http://h/b]").targets
    one, other = pickle.loads(pickle.dumps(sent))
    assert (one, other) == sent
    assert one.max_interval is other.max_interval


def test_an_error_carries_what_to_watch_across_processes(write, tmp_path):
    path = write("monitor.yml", "include: [more/*.yml, absent.txt]")
    with pytest.raises(ConfigError) as raised:
        load(path, {})
    error = pickle.loads(pickle.dumps(raised.value))
    assert str(error) == str(raised.value)
    assert error.files == (path, tmp_path / "absent.txt")
    assert error.patterns == (f"{tmp_path}/more/*.yml",)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(config, tmp_path, encoding):
    text = "targets:\n  - name: Café\n    url: https://a.example/\n"
    clean = config(text)
    (tmp_path / "monitor.yml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert dataclasses.asdict(load(tmp_path / "monitor.yml", {})) == dataclasses.asdict(clean)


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

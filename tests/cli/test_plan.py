import pytest

from tests.support.commands import Commands
from tests.support.stored import bind, commit, join, record, target

NAMES = [f"feed{number}" for number in range(60)]


def config(settings=""):
    targets = "".join(f"\n  - {{name: {name}, url: 'http://127.0.0.1:1/{name}'}}" for name in NAMES)
    return f"policy: paced\nbudget: 1\ntick: 10s\n{settings}\ntargets:{targets}"


@pytest.fixture
def monitor(tmp_path, database_url, capsys):
    commands = Commands(tmp_path, database_url, capsys)
    commands.configure(config())
    return commands


async def store(database, names=NAMES, **state):
    lease = await join(database)
    rows = await bind(lease, *map(target, NAMES))
    known = {"watched": 1e6, "last_success": 1e9, "rate": 1e-4, **state}
    await commit(lease, *(record(rows[name], **known) for name in names))


async def test_a_budget_gives_a_delay_and_a_delay_gives_a_budget(monitor, database):
    await store(database)
    (now,) = (await monitor("plan", "--json")).records
    assert (now["budget"], now["limited_by"]) == (1, "budget")
    assert now["mean_delay_seconds"] == pytest.approx(300, rel=1e-4)
    assert (await monitor("plan", "--delay", "5m", "--json")).records[0]["budget"] == 1
    assert (await monitor("plan", "--delay", "80s", "--json")).records[0]["budget"] == 4
    assert "budget of 2 gives a mean delay of 2.5m" in (await monitor("plan", "--budget", "2")).out


async def test_it_says_when_a_host_or_an_interval_binds(monitor, database):
    await store(database)
    monitor.configure(config("hosts: {gap: 5s}"))
    done = await monitor("plan", "--delay", "1m")
    assert "No budget gives" in done.out and "the least is 2.5m" in done.out
    assert "Host limits bind" in done.out and "127.0.0.1:1" in done.out
    monitor.configure(config("defaults: {min_interval: 10m}"))
    (answer,) = (await monitor("plan", "--delay", "1m", "--json")).records
    assert (answer["budget"], answer["limited_by"]) == (None, "min_interval")


@pytest.mark.parametrize(
    ("shared", "limited_by", "delay", "baselines", "hosts"),
    [
        ("false", "delay_goal", 60, 60, {f"{name}.example.test": 720 for name in NAMES[:30]}),
        ("true", "hosts", 900, 1800, {"example.test": 1440}),
    ],
)
async def test_the_subdomains_of_a_shared_domain_count_as_one_host(
    monitor, database, shared, limited_by, delay, baselines, hosts
):
    urls = [f"https://{name}.example.test/" for name in NAMES[:30]]
    monitor.configure(
        f"budget: 10\ndelay_goal: 1m\ntargets: {urls}\n"
        f"hosts: {{overrides: {{example.test: {{gap: 60s, shared: {shared}}}}}}}"
    )
    (plan,) = (await monitor("plan", "--policy", "paced", "--json")).records
    assert (plan["limited_by"], plan["baseline_seconds"]) == (limited_by, baselines)
    assert plan["mean_delay_seconds"] == pytest.approx(delay, rel=1e-3)
    requests = {each["host"]: each["requests_per_day"] for each in plan["hosts"]}
    assert requests == pytest.approx(hosts, rel=1e-3)
    assert plan["full_hosts"] == (["example.test"] if shared == "true" else [])


async def test_targets_with_no_estimate_count_as_typical(monitor, database):
    await store(database, NAMES[:10])
    done = await monitor("plan", "--json")
    assert done.records[0]["mean_delay_seconds"] == pytest.approx(300, rel=1e-4)
    assert "50 target(s) have no estimate" in done.err


async def test_with_nothing_learned_it_says_what_to_do(monitor, database):
    await store(database, failures=1)
    done = await monitor("plan")
    assert (done.code, done.out) == (1, "")
    assert "monitor run" in done.err


async def test_a_spend_or_a_goal_gives_requests_a_day_for_each_target_and_host(monitor, database):
    await store(database, count=100)
    monitor.configure(config("delay_goal: 15m"))
    (goal,) = (await monitor("plan", "--json")).records
    assert (goal["limited_by"], goal["reachable"]) == ("delay_goal", True)
    assert [each["requests_per_day"] for each in goal["targets"]] == pytest.approx([48] * 60, 1e-3)
    assert goal["hosts"] == [{"host": "127.0.0.1:1", "requests_per_day": pytest.approx(2880, 1e-3)}]
    (spent,) = (await monitor("plan", "--spend", "1440/day", "--json")).records
    assert (spent["limited_by"], round(spent["mean_delay_seconds"])) == ("spend", 1800)
    (short,) = (await monitor("plan", "--delay-goal", "1m", "--json")).records
    assert (short["limited_by"], short["reachable"]) == ("budget", False)


async def test_before_any_probe_a_goal_gives_requests_and_the_time_for_baselines(monitor, database):
    monitor.configure(config("delay_goal: 15m"))
    out = (await monitor("plan")).out
    assert "2,880 requests a day give a mean delay of 15m" in out
    assert "baselines of 60 target(s) take 10m" in out
    assert "and 50 more" in out and "feed59" in (await monitor("plan", "--all")).out


async def test_mean_delay_is_the_default_of_targets_that_have_none_of_their_own(monitor):
    monitor.configure(
        config("defaults: {mean_delay: 1h}").replace("feed0,", "feed0, mean_delay: 5m,")
    )
    for flags, others in (((), 12), (("--mean-delay", "15m"), 48)):
        (plan,) = (await monitor("plan", "--json", *flags)).records
        requests = [each["requests_per_day"] for each in plan["targets"]]
        assert requests == pytest.approx([144] + [others] * 59)
        assert (plan["limited_by"], plan["reachable"]) == ("mean_delay", True)


@pytest.mark.parametrize(
    ("settings", "cause", "requests"),
    [
        ("spend: 1440/day", "spend", 1440),
        ("hosts: {gap: 60s}", "hosts", 1440),
        ("defaults: {min_interval: 1h}", "min_interval", 1440),
        ("", "budget", 8640),
    ],
)
async def test_it_says_which_targets_miss_their_delay_and_why(monitor, settings, cause, requests):
    monitor.configure(config(settings))
    (plan,) = (await monitor("plan", "--mean-delay", "2m", "--json")).records
    assert (plan["limited_by"], plan["missed_mean_delay"]) == (cause, {cause: NAMES})
    assert (plan["reachable"], plan["requests_per_day"]) == (False, pytest.approx(requests, 0.01))
    assert "feed4 and 55 more" in (await monitor("plan", "--mean-delay", "2m")).out


@pytest.mark.parametrize("settings", ["spend: 2000/day", "delay_goal: 1m"])
async def test_health_checks_are_not_called_max_interval(monitor, settings):
    checks = "".join(f"\n  - {{url: 'http://127.0.0.1:2/{n}', kind: health}}" for n in range(5))
    monitor.configure(config(settings) + checks)
    assert (await monitor("plan", "--json")).records[0]["limited_by"] == "health_checks"
    out = (await monitor("plan")).out
    assert "Health checks bind" in out and "max_interval" not in out


async def test_the_short_delays_of_health_checks_do_not_meet_the_goal_for_the_feeds(monitor):
    check = "\n  - {url: 'http://127.0.0.1:2/', kind: health}"
    monitor.configure(config("delay_goal: 15m") + check)
    (plan,) = (await monitor("plan", "--json")).records
    assert plan["requests_per_day"] == pytest.approx(60 * 48 + 1440, rel=1e-3)

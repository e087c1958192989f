import json

import pytest

from monitor.cli import main


@pytest.fixture
def check(tmp_path, capsys):
    def check(text, *options):
        (tmp_path / "monitor.yml").write_text(text)
        code = main(["check", "--config", str(tmp_path / "monitor.yml"), *options])
        return code, *capsys.readouterr()

    return check


def test_json_is_one_line_a_target_and_warnings_go_elsewhere(check):
    code, out, err = check(
        "tick: 1d\nbudget: 1\ntargets: [{name: a, url: 'http://a/?token=hidden', kind: Feed}]",
        "--json",
    )
    assert code == 0
    assert list(map(json.loads, out.splitlines())) == [
        {"name": "a", "url": "http://a/?token=***", "kind": "feed", "group": "default"}
    ]
    assert "warning: a budget of 1 every 24h cannot honour max_interval" in err


def test_people_get_a_table_and_a_verdict(check):
    _, out, err = check('targets: [{name: "a\\e[2J", url: "http://a/"}]')
    assert out.splitlines()[1].split() == ["a[2J", "auto", "default", "http://a/"]
    assert "is valid: 1 target," in err


def test_a_bad_config_exits_2_with_its_lines(check):
    code, out, err = check("budget: x\ntargets: [nonsense]", "--json")
    assert (code, out) == (2, "")
    assert "monitor.yml:1: budget" in err
    assert "monitor.yml:2: url" in err


def test_a_config_that_would_flood_a_quiet_site_gets_a_warning(check):
    assert "delay_goal" in check("targets: [http://a/]")[2]
    _, out, err = check("delay_goal: 15m\nspend: 5000/day\ntargets: [http://a/]", "--quiet")
    assert (out, "warning" in err) == ("", False)
    assert "a spend of 5,000/day, a delay goal of 15m" in err


FEEDS = f"targets: {[f'http://h{number}/' for number in range(20)]}"


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        (
            "delay_goal: 15m",
            "takes about 1,812 requests a day, where `policy: paced` would take 960",
        ),
        ("spend: 960/day", "a mean delay of about 29.1m, where `policy: paced` would give 15m"),
        ("defaults: {mean_delay: 15m}", "keeps `mean_delay` with a fixed interval"),
    ],
)
def test_it_says_what_paced_would_save(check, settings, note):
    assert note in check(f"{settings}\n{FEEDS}")[2]
    assert check(f"policy: paced\n{settings}\n{FEEDS}")[2].count("\n") == 1


def test_it_names_the_targets_whose_delay_cannot_be_kept(check):
    err = check(f"defaults: {{mean_delay: 15m}}\nspend: 500/day\n{FEEDS}")[2]
    assert "cannot be kept for http://h0/, http://h1/," in err and "15 more. `spend` binds" in err

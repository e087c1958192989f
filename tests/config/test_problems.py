import pytest

from monitor.config.problems import MAX_PROBLEMS

ONE = "\ntargets: [https://a.example/]"


def test_every_problem_is_reported_at_once_in_line_order(problems):
    assert problems("""
        budgt: 4
        targets:
          - url: https://a.example/
            timeout: soon
            fields: {ttile: name}
          - ftp://b.example/
          - name: c
        tick: 0
    """) == [
        "monitor.yml:1: unknown key 'budgt'; did you mean 'budget'?",
        "monitor.yml:4: timeout: 'soon' is not a duration:"
        " write 250ms, 10s, 5m, 1h30m, 2d or a number of seconds",
        "monitor.yml:5: fields: unknown key 'ttile'; did you mean 'title'?",
        "monitor.yml:6: url: the URL must start with http:// or https://",
        "monitor.yml:7: the target has no `url`",
        "monitor.yml:8: tick: must be at least 1ms",
    ]


def test_a_flood_of_problems_is_cut_short(problems):
    lines = problems("targets:\n" + "  - nonsense\n" * 500)
    assert lines[MAX_PROBLEMS:] == [f"stopped after {MAX_PROBLEMS} problems"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("budget: 0", "budget: '0' is not a whole number from 1"),
        ("budget: 2.5", "not a whole number"),
        ("budget: true", "not a whole number"),
        ("budget:", "budget: has no value"),
        ("budget: [1]", "expected one value, not a list"),
        ("policy: pace", "did you mean 'paced'?"),
        ("listen: localhost:99999", "is not HOST:PORT"),
        ("database: mysql://h/d", "only SQLite and PostgreSQL"),
        ("database: sqlite://m.db", "a relative path follows sqlite:///"),
        ("database: 'sqlite:///:memory:'", "needs the name of a file"),
        ("timeout: 5s", "it belongs in a target, or in `defaults`"),
        ("hosts: 2", "hosts: expected `key: value` lines"),
        ("hosts: {overrides: {a.example: {gapp: 1}}}", "did you mean 'gap'?"),
        ("hosts: {overrides: {a.example: {}, A.example: {}}}", "given twice"),
        ("hosts: {overrides: {'https://a.example': {}}}", "write only the domain"),
        ("limits: {body: lots}", "limits.body: 'lots' is not a size"),
        ("retention: 0", "write `off`"),
        ("defaults: {name: a}", "only a target can have it"),
        ("defaults: {budget: 1}", "it belongs at the top level"),
        ("defaults: {type: feed}", "did you mean 'kind'?"),
        ("defaults: {Max-Interval: 1}", "did you mean 'max_interval'?"),
        ("defaults: {bearer_token_file: t}", "write `bearer_token: ${file:PATH}`"),
        ("defaults: {kind: rss}", "did you mean 'feed'?"),
        ("spend: 5000", "spend: '5000' is not a rate"),
        ("delay_goal: 0", "delay_goal: must be at least 1ms"),
        ("contact: call me", "is not a URL or a mail address"),
        ("websub: {listen: 1}", "websub.url: is missing"),
        ("websub: {url: 'http://a/?b'}", "websub.url: must have no password and no query"),
        ("websub: {url: 'http://a/', listen: 9742}", "websub.listen: is the same as `listen`"),
        ("allowed_hosts: ['http://a/']", "write only the domain"),
        ("hosts: {shared: true}", "hosts: unknown key 'shared'"),
        ("limits: {parse_memory: 1MB}", "must be at least 100MiB"),
        ("defaults: {interval: 1m, max_interval: 1h}", "give it or them"),
        ("defaults: {match: '('}", "defaults.match: '(' is not a valid regular expression"),
        ("defaults: {weight: 0}", "defaults.weight: '0' is not a number"),
        ("defaults: {rate: 12}", "is not a rate"),
        ("defaults: {robots: maybe}", "is not true or false"),
        ("defaults: {timezone: Mars/Olympus}", "defaults.timezone: "),
        ("defaults: {ca_file: absent.pem}", "ca_file: the file cannot be read"),
        ("defaults: {ca_file: monitor.yml}", "holds no PEM certificate"),
        ("defaults: {min_interval: 2h, max_interval: 1h}", "min_interval is longer"),
        ("defaults: {headers: {A: 1, a: 2}}", "given twice"),
    ],
)
def test_a_bad_setting_names_its_line_and_cause(problems, line, cause):
    (problem,) = problems(f"# a comment\n{line}{ONE}")
    assert problem.startswith("monitor.yml:2: ")
    assert cause in problem


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", 1, "the file is empty"),
        ("# only a comment\n---\n", 1, "the file is empty"),
        ("budget: 4\n", 1, "no `targets` and no `include`"),
        ("budget: 4\ntargets:\n", 2, "write `targets: []`"),
        ("targets: [http://a/]\ninclude:\n", 2, "include: has no value"),
        ("targets:\n  - http://a/\n  -", 3, "a target is a URL"),
        ("targets:\n  - http://a/\n  - name: b", 3, "no `url`"),
        ("targets: [http://a/,\n  http://b", 2, "invalid YAML"),
        ('targets:\n  - "http://a', 2, "invalid YAML"),
        ("targets:\n  - http://a/\n\0\0\0", 3, "half written"),
    ],
)
def test_an_empty_or_half_saved_file_is_not_a_shorter_list(problems, text, line, cause):
    (problem,) = problems(text)
    assert problem.startswith(f"monitor.yml:{line}: ")
    assert cause in problem


def test_an_empty_list_is_deliberate(config):
    loaded = config("targets: []")
    assert loaded.targets == ()
    assert "there are no targets" in loaded.warnings[0]


@pytest.mark.parametrize(
    "keys", ["select: '$[?@.a==1e999]'", f"match: '{'(' * 3000}'"], ids=["overflow", "recursion"]
)
@pytest.mark.parametrize(
    "text", ["targets:\n- {url: 'http://a/', %s}", "targets: []\ndefaults: {%s}"]
)
def test_whatever_a_library_raises_is_a_problem_with_a_place(problems, text, keys):
    (problem,) = problems(text % keys)
    assert problem.startswith("monitor.yml:2: ")

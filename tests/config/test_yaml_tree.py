import pytest

from monitor.config.yaml_tree import MAX_DEPTH


@pytest.mark.parametrize("name", ["no", "On", "007", "1.10", "1e3", "0x1F", "2024-01-01", "12:30"])
def test_a_name_that_yaml_would_convert_stays_as_written(target, name):
    assert target(f"name: {name}, group: {name}").name == name


def test_anchors_and_merges_share_settings(config):
    first, second = config("""
        x-slow: &slow {timeout: 1m, weight: 2}
        targets:
          - {<<: *slow, url: "http://a/"}
          - {weight: 3, <<: [*slow], url: "http://b/"}
    """).targets
    assert (first.weight, second.weight, second.access.timeout) == (2, 3, 60)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("targets: []\ntick: 1\ntargets: []", 3, "duplicate key 'targets': also on line 1"),
        ("targets:\n\t- http://a/", 2, "indent with spaces, not tabs"),
        ("targets:\n  - url: http://a/\n   name: b", 3, "check the indentation"),
        ("budget:\xa04\ntargets: []", 1, "space must follow the colon"),
        ("targets: []\nbudget:4\ntick: 1", 2, "space must follow the colon"),
        ("targets:\n  - headers: {A: Bearer ${T}}", 2, 'put "${VARIABLE}" in quotes'),
        ('targets:\n  - ignore_patterns: "\\d+"', 2, "single quotes"),
        ("targets:\n  - http://a/\n    paused: true", 2, "needs `url:` before its address"),
        ("targets:\n  - http://a/  # mine\n    weight: 2", 2, "needs `url:` before its address"),
        ("notify:\n  - template: {{ title }}", 2, "starts with {{ in 'quotes'"),
        ("targets:\n  - name: News: World", 2, "may need quotes"),
        ("targets:\n  - url: http://a/\n    select: #plans", 3, "starts with # needs quotes"),
        ("targets:\n  - http://a/\n    http://b/", 2, "runs on to the next line"),
        ("targets: []\n---\ntargets: []", 3, "a second YAML document"),
        ("targets: !!python/object/apply:print []", 1, "tags are not read"),
        ("include:\n  - *.yml", 2, "invalid YAML"),
        ("targets: &a [*a]", 1, "no finished anchor"),
        ("targets: []\n# \x1b[31m", 2, "a control character (U+001B)"),
        ("- http://a/", 1, "expected `key: value` lines"),
    ],
)
def test_a_slip_in_the_yaml_names_its_line_and_cause(problems, text, line, cause):
    (problem,) = problems(text)
    assert problem.startswith(f"monitor.yml:{line}: ")
    assert cause in problem


def test_aliases_cannot_expand_without_bound(problems):
    levels = [f"x-{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 20)]
    (problem,) = problems("\n".join(["x-0: &a0 [a]", *levels, "targets: *a19"]))
    assert "aliases expand to more than the limit" in problem


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("targets: " + "[" * 100_000, id="written"),
        pytest.param(
            "x-0: &a0 []\n" + "".join(f"x-{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99)),
            id="through aliases",
        ),
    ],
)
def test_nesting_is_limited(problems, text):
    assert f"nesting deeper than the limit of {MAX_DEPTH}" in problems(text)[0]

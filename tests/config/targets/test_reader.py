import glob
import math

import pytest
import trustme

from monitor.config import load
from monitor.target import Access, Fields, Kind, Reading, Target


def test_settings_reach_the_target(target, tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    loaded = target(
        "name: ' a  b ', group: g, weight: 0.5, rate: 2/s, min_interval: 0, max_interval: off,"
        "timeout: 5 min, user_agent: me, proxy: 'p.example:3128', ca_file: ca.pem, robots: no,"
        "cache_hints: Off, headers: {X-N: 1}",
        url=" feed://Bücher.example:81/é ",
    )
    url = "http://xn--bcher-kva.example:81/%C3%A9"
    access = Access(
        300, (("X-N", "1"),), "me", "http://p.example:3128", f"{tmp_path}/ca.pem", False, False
    )
    host = "xn--bcher-kva.example:81"
    assert loaded == Target("a b", url, url, host, "g", 0.5, 2, 0, math.inf, access)


@pytest.mark.parametrize(
    ("keys", "reading"),
    [
        ("kind: Feed, timezone: europe/rome", Reading(Kind.FEED, timezone="Europe/Rome")),
        (
            r"kind: page, select: main, items: li, ignore: .ad, ignore_patterns: ['\d+$']",
            Reading(Kind.PAGE, "main", "li", (".ad",), (r"\d+$",)),
        ),
        (
            "kind: json, select: '$.a[*]', fields: {id: n, url: a.b}",
            Reading(Kind.JSON, "$.a[*]", fields=Fields(id="n", url="a.b")),
        ),
        (
            "kind: health, expect_status: [401, 200-201], expect_body: ok, confirmations: 2",
            Reading(Kind.HEALTH, expect_status=(200, 201, 401), expect_body="ok", confirmations=2),
        ),
    ],
)
def test_each_kind_has_its_keys(target, keys, reading):
    assert target(keys).reading == reading


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("kind: feed, select: a", "select: needs `kind: page or json`"),
        ("expect_status: 200", "expect_status: needs `kind: health`"),
        ("kind: feed, above: 1", "above: needs `kind: page or json`"),
        ("select: p, below: '1,299'", "below: '1,299' is not a plain number"),
        ("kind: page, pages: 2", "pages: needs `kind: feed or json`"),
        ("select: p, pages: 2", "pages: needs `kind: feed or json`"),
        ("kind: page, embedded: script", "embedded: needs `kind: json`"),
        ("kind: json, ignore: nav", "ignore: takes JSONPaths"),
        ("kind: page, ignore: $.a", "ignore: takes CSS"),
        ("expect_json: $.ok", "expect_json: needs `kind: health`"),
        ("kind: page, select: 'a >'", "select: "),
        ("kind: json, select: '$.a['", "select: "),
        ("kind: page, ignore_patterns: '('", "ignore_patterns: "),
    ],
)
def test_a_reading_that_cannot_work_is_refused(problems, keys, cause):
    (problem,) = problems(f"targets:\n  - {{url: 'http://a/', {keys}}}")
    assert problem.startswith(f"monitor.yml:2: {cause}")


def test_a_default_reaches_only_the_kinds_that_use_it(target):
    defaults = "ignore: nav, confirmations: 3"
    assert target("kind: feed", defaults=defaults).reading == Reading(Kind.FEED)
    assert target("kind: page", defaults=defaults).reading == Reading(Kind.PAGE, ignore=("nav",))


def test_a_default_ignore_does_not_turn_feeds_into_pages(target):
    assert target(defaults="ignore: nav").reading == Reading()
    assert target("timeout: 1", defaults="ignore: nav").reading == Reading()
    assert target("select: p", defaults="ignore: nav").reading.ignore == ("nav",)


def test_headers_are_merged_with_the_defaults_by_name(target):
    loaded = target("headers: {a: 4, B: null}", defaults="headers: {A: 1, B: 2, C: 3}")
    assert loaded.access.headers == (("a", "4"), ("C", "3"))


def test_a_target_can_opt_out_of_the_default_proxy(target):
    assert target().access.proxy is None
    assert target("proxy: none", defaults="proxy: p.example").access.proxy == ""


@pytest.mark.parametrize(
    ("keys", "defaults", "intervals"),
    [
        ("max_interval: 10", "", (5, 10)),
        ("", "max_interval: 10", (5, 10)),
        ("min_interval: 2d", "", (172800, 345600)),
        ("min_interval: 30", "min_interval: 1, max_interval: 10", (30, 60)),
        ("min_interval: 1", "min_interval: 2d", (1, 86400)),
        ("max_interval: 0", "", (60, math.inf)),
    ],
)
def test_an_inherited_interval_gives_way(target, keys, defaults, intervals):
    loaded = target(keys, defaults=defaults)
    assert (loaded.min_interval, loaded.max_interval) == intervals


def test_equal_settings_are_one_object(config):
    a, b = config("""
        targets:
          - {url: "http://a/", timeout: 1m, kind: feed}
          - {url: "http://b/", kind: Feed, timeout: 60, min_interval: 1}
    """).targets
    assert a.access is b.access
    assert a.reading is b.reading


def test_the_same_url_twice_names_both_places(problems):
    assert problems(
        "targets:\n  - http://a.example\n  - {name: b, url: 'HTTP://A.example:80/#x'}"
    ) == ["monitor.yml:3: duplicate URL http://a.example/: also at monitor.yml:2"]


@pytest.mark.parametrize("difference", ["select: p", "kind: health", "headers: {A: b}"])
def test_a_url_may_be_read_in_two_ways(config, difference):
    loaded = config(f"targets: ['http://a/', {{name: b, url: 'http://a/', {difference}}}]")
    assert [target.name for target in loaded.targets] == ["http://a/", "b"]


def test_the_same_name_twice_names_both_places(problems):
    (problem,) = problems("targets:\n- {name: a, url: 'http://a/'}\n- {name: a, url: 'http://b/'}")
    assert problem.startswith("monitor.yml:3: duplicate name 'a': also at monitor.yml:2")


def test_what_is_announced_and_whether_it_is_probed_reach_the_target(target):
    loaded = target("kind: health, paused: yes, match: a, exclude: [b, c], remind: off")
    assert (loaded.paused, loaded.match, loaded.exclude) == (True, ("a",), ("b", "c"))
    assert (loaded.remind, loaded.named) == (math.inf, False)


OPML = """
    <opml><body><outline text="News">
      <outline text="Home" xmlUrl="http://a/${TOKEN}"/>
      <outline text="Home" xmlUrl="http://b/"/>
    </outline></body></opml>
"""


def test_yaml_opml_and_lists_are_included_under_the_defaults(config, write, tmp_path):
    files = [
        write("more/1.yml", "- http://one/"),
        write("more/2.yml", "defaults: {group: two}\ntargets: [http://two/]\ninclude: sub/urls"),
        write("more/sub/urls", 'http://three/\nhttp://four/ tech old "~The fourth" # note'),
        write("feeds.opml", OPML),
    ]
    loaded = config("defaults: {weight: 2}\ninclude: [more/*.yml, feeds.opml]", TOKEN="private")
    assert [(target.name, target.group) for target in loaded.targets] == [
        ("http://one/", "default"),
        ("http://two/", "two"),
        ("http://three/", "two"),
        ("The fourth", "tech"),
        ("Home - http://a/$%7BTOKEN%7D", "News"),
        ("Home - http://b/", "News"),
    ]
    assert {target.weight for target in loaded.targets} == {2}
    assert loaded.files == (tmp_path / "monitor.yml", *files)
    assert loaded.patterns == (f"{tmp_path}/more/*.yml",)


def test_files_are_absolute_and_keep_their_symlinks(write, tmp_path, monkeypatch):
    real = write("odd [1]/..data/monitor.yml", "include: ['*.txt']")
    link = tmp_path / "odd [1]/monitor.yml"
    link.symlink_to(real)
    urls = write("odd [1]/urls.txt", "http://a/")
    monkeypatch.chdir(tmp_path)
    loaded = load(link.relative_to(tmp_path), {})
    assert loaded.files == (link, urls)
    assert glob.glob(loaded.patterns[0]) == [str(urls)]


def test_a_glob_may_match_nothing_or_what_is_already_read(config, write):
    write("a.yml", "- http://a/")
    write("a.yml~", "half an edit")
    assert len(config("include: [none/*.yml, '*', a.yml]").targets) == 1


def test_a_cycle_is_named(problems, write):
    write("a.yml", "targets: []\ninclude: monitor.yml")
    assert problems("include: a.yml") == [
        "a.yml:2: include: a cycle: monitor.yml is this file, or includes it"
    ]


def test_a_chain_of_includes_is_limited(problems, write):
    for number in range(30):
        write(f"{number}.yml", f"include: {number + 1}.yml")
    assert "nested deeper than the limit" in problems("include: 0.yml")[0]


@pytest.mark.parametrize(
    ("name", "text", "problem"),
    [
        ("a.txt", "", "a.txt:1: the file is empty"),
        ("a.txt", "# nothing yet\n", "a.txt:1: the file lists no feeds"),
        ("a.txt", "http://a/\nhttp:/", "a.txt:2: the URL must start"),
        ("a.txt", "http://a/ http://b/", "a.txt:1: more than one URL"),
        ("a.yml", "", "a.yml:1: the file is empty"),
        ("a.yml", "targets:", "a.yml:1: targets: expected a list"),
        ("a.yml", "targets: []\nbudget: 1", "a.yml:2: unknown key 'budget'; it belongs at the top"),
        ("a.opml", OPML.partition("</outline>")[0], "a.opml:3: no </opml> at the end"),
        ("a.opml", "<opml><body/></opml>", "a.opml:1: the file lists no feeds"),
        ("a.yml", "- http://main/", "a.yml:1: duplicate URL http://main/: also at monitor.yml:1"),
    ],
)
def test_a_broken_include_is_not_a_shorter_list(problems, write, name, text, problem):
    write(name, text)
    (found,) = problems(f"targets: [http://main/]\ninclude: {name}")
    assert found.startswith(problem)


def test_a_missing_file_and_a_broken_link_are_errors(problems, tmp_path):
    (tmp_path / "link.txt").symlink_to("gone")
    assert problems("include: [absent.yml, '*.txt']") == [
        "monitor.yml:1: include: there is no file absent.yml",
        "link.txt: cannot be read: No such file or directory",
    ]


def test_feeds_that_only_newsboat_can_run_are_skipped_aloud(config, write):
    write("urls", '"query:Unread:unread = \\"yes\\""\nexec:~/bin/feed\nhttp://a/ !')
    loaded = config("include: urls")
    assert [(target.url, target.group) for target in loaded.targets] == [("http://a/", "default")]
    assert len(loaded.warnings) == 2

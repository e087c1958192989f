import glob

import pytest

from monitor.config import load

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

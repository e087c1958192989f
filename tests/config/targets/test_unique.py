import pytest

from monitor.config import load
from monitor.config.problems import MAX_PROBLEMS
from monitor.target import Kind
from tests.support.needs import shared

OPML = """
    <opml><body>
      <outline text="News"><outline text="A" xmlUrl="http://a/"/></outline>
      <outline text="Best">
        <outline text="A again" xmlUrl="HTTP://A"/>
        <outline text="Old" xmlUrl="gopher://old/"/>
        <outline text="B" xmlUrl="http://b/"/>
      </outline>
    </body></opml>
"""


@pytest.fixture
def beside_opml(config, write):
    write("feeds.opml", OPML)
    return lambda text: config(f"include: feeds.opml\n{text}")


def test_a_feed_in_two_folders_and_a_bad_address_only_warn(beside_opml):
    loaded = beside_opml("")
    assert [(t.name, t.group) for t in loaded.targets] == [("A", "News"), ("B", "Best")]
    bad, repeat = loaded.warnings
    assert "feeds.opml:5: left out: the URL must start with http" in bad
    assert "feeds.opml:4: http://a is also at" in repeat


@pytest.mark.parametrize(
    ("defaults", "kind"), [("", Kind.FEED), ("select: p", Kind.FEED), ("kind: health", Kind.HEALTH)]
)
def test_opml_entries_are_feeds_unless_the_defaults_name_a_kind(beside_opml, defaults, kind):
    reading = beside_opml(f"defaults: {{{defaults}}}").targets[0].reading
    assert (reading.kind, reading.select) == (kind, None)


def test_a_feed_in_opml_and_in_a_url_list_is_watched_once(config, write):
    write("feeds.opml", OPML)
    write("urls.txt", "http://b/\nhttp://c/\nhttp://c/")
    assert [t.host for t in config("include: [feeds.opml, urls.txt]").targets] == ["a", "b", "c"]


@pytest.mark.parametrize("keys", ["", "kind: feed", "updates: true", "headers: {A: b}"])
def test_a_target_overrides_an_included_feed_and_stays_that_feed(beside_opml, keys):
    mine, other = beside_opml(f"targets: [{{url: 'http://a/', weight: 4, {keys}}}]").targets
    assert (mine.name, mine.group, mine.weight, other.name) == ("A", "News", 4, "B")
    assert (mine.reading.kind, mine.reading.from_opml) == (Kind.FEED, True)


def test_an_override_may_give_its_own_name_group_and_kind(beside_opml):
    mine, _ = beside_opml("targets: [{url: 'http://a/', name: n, group: g, kind: page}]").targets
    assert (mine.name, mine.group, mine.reading.kind) == ("n", "g", Kind.PAGE)


def test_a_health_check_of_a_feed_does_not_replace_it(beside_opml):
    loaded = beside_opml("targets: [{url: 'http://a/', name: up, kind: health}]")
    assert [target.name for target in loaded.targets] == ["up", "A", "B"]


def test_warnings_past_the_limit_are_counted(config, write):
    write("urls.txt", "http://a/\n" * (MAX_PROBLEMS + 8))
    assert config("include: urls.txt").warnings[MAX_PROBLEMS:] == ("and 7 more warnings",)


def test_real_exports_can_all_be_included_together(write):
    paths = sorted(map(str, shared("opml").glob("*.opml")))
    each = [load(write("monitor.yml", f"include: {[path]}")).targets for path in paths]
    together = load(write("monitor.yml", f"include: {paths}")).targets
    assert sorted(t.url for t in together) == sorted({t.url for targets in each for t in targets})
    assert {target.reading.kind for target in together} == {Kind.FEED}

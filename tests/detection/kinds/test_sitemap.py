import gzip
import zlib
from random import Random

import pytest

from monitor.detection import DetectionError, LimitExceeded
from monitor.target import Kind, Limits
from monitor.times import rfc3339
from tests.detection.watcher import DAY, LOGIN, NOW, Watcher, watching

SITE = "https://example.org/"
XMLNS = 'xmlns="http://www.sitemaps.org/schemas/sitemap/0.9"'
OLD, NEWER = "2020-01-01", "2020-02-02"


def urlset(*paths, extra=""):
    urls = "".join(f"<url>{extra}<loc>{SITE}{path}</loc></url>" for path in paths)
    return f'<urlset {XMLNS} xmlns:i="urn:image" xmlns:n="urn:news">{urls}</urlset>'


def index(**files):
    rows = (
        f"<sitemap><loc>{SITE}{name}</loc><lastmod>{lastmod}</lastmod></sitemap>"
        for name, lastmod in files.items()
    )
    return f"<sitemapindex {XMLNS}>{''.join(rows)}</sitemapindex>"


class Server:
    """Files by name. One that is absent fails its probe; one that is unchanged gives 304."""

    def __init__(self, limits=Limits(), **files):
        self.files, self.watcher = files, Watcher(url=SITE + "root?key=s3cret", limits=limits)

    def round(self, after=60):
        """The paths of the new items. `asked` and `baseline` say what else happened."""
        self.watcher.now += after
        self.asked, self.baseline, new = [], [], []
        while len(self.asked) < 50:
            self.asked.append(self.watcher.address.removeprefix(SITE).partition("?")[0])
            if finding := self._probe(self.files.get(self.asked[-1])):
                new += finding.new
                self.baseline += [item.url.removeprefix(SITE) for item in finding.baseline]
                if not (finding.follow and finding.follow.urgent):
                    self.items = new
                    return [item.url.removeprefix(SITE) for item in new]
        raise AssertionError(f"the round does not end: {self.asked}")

    def _probe(self, body):
        watcher = self.watcher
        if body is None:
            watcher.follow = None
            return None
        etag = str(zlib.crc32(body.encode()))
        if watcher.follow and watcher.follow.etag == etag:
            return watcher.show("", after=1, status=304, etag=etag)
        return watcher.show(body, after=1, etag=etag)


def started(**files):
    server = Server(**files)
    assert server.round() == []
    return server


@pytest.mark.parametrize(
    "form",
    [
        urlset,
        lambda *paths: gzip.compress(urlset(*paths).encode()),
        lambda *paths: "\ufeff" + "\r\n".join(SITE + path for path in paths),
        lambda *paths: urlset(*paths, extra="<i:image><i:loc>/x.png</i:loc></i:image>"),
    ],
    ids=["xml", "gzip", "text", "images"],
)
def test_each_new_url_is_an_item(form):
    watcher = watching(form("a", "b"), Kind.SITEMAP)
    finding = watcher.show(form("c?x=1&y=2", "b"))
    assert [(item.id, item.url) for item in finding.new] == [(SITE + "c?x=1&y=2",) * 2]
    assert finding.follow is None
    assert watcher.news(form("a", "b", "c?x=1&y=2")) == []


def test_a_new_lastmod_or_scheme_is_not_a_new_url():
    body = urlset("a", extra=f"<lastmod>{NEWER}</lastmod>").replace("https:", "http:")
    finding = watching(urlset("a")).show(body)
    assert (finding.new, finding.memory) == ((), None)


def test_a_news_sitemap_gives_title_and_date():
    date = f"<n:publication_date>{rfc3339(NOW + 100)}</n:publication_date>"
    body = urlset("a", extra=f"<n:news>{date}<n:title>A</n:title></n:news>")
    (item,) = watching(urlset()).show(body).new
    assert (item.title, item.delay) == ("A", 20)


@pytest.mark.parametrize(("body", "cause"), [(LOGIN, "login"), (urlset("a")[:-12], "cut off")])
def test_something_else_in_place_of_a_sitemap_is_an_error(body, cause):
    with pytest.raises(DetectionError, match=cause):
        watching(urlset("a")).show(body)


def test_an_index_is_walked_one_file_a_probe_and_the_first_round_is_the_baseline():
    server = started(root=index(a=OLD, b=OLD), a=urlset(1, 2), b=urlset(3))
    assert (server.asked, server.baseline) == (["root", "a", "b"], ["1", "2", "3"])
    assert server.watcher.follow.url == ""


def test_only_files_with_a_changed_or_missing_lastmod_are_read_again():
    server = started(root=index(a=OLD, b=OLD, c=""), a=urlset(1), b=urlset(2), c=urlset(3))
    assert (server.round(), server.asked) == ([], ["root", "c"])
    server.files.update(root=index(a=OLD, b=NEWER, c=""), b=urlset(2, 4), c=urlset(3, 5))
    assert (server.round(after=598), server.asked) == (["4", "5"], ["root", "b", "c"])
    assert [item.delay for item in server.items] == [300, 300.5]


def test_a_quiet_round_writes_no_memory():
    server = started(root=index(a=OLD), a=urlset(1))
    assert server.watcher.show("", status=304).memory is None


def test_a_file_whose_lastmod_is_stuck_is_revisited_in_a_day():
    server = started(root=index(a=OLD), a=urlset(1))
    server.files["a"] = urlset(1, 2)
    assert (server.round(), server.round(after=DAY)) == ([], ["2"])


def test_a_lastmod_of_today_does_not_vouch_for_the_rest_of_the_day():
    server = started(root=index(a=rfc3339(NOW)[:10]), a=urlset(1))
    server.files["a"] = urlset(1, 2)
    assert server.round() == ["2"]


def test_a_file_that_joins_later_is_new_but_a_url_that_moves_is_not():
    server = started(root=index(a="", b=""), a=urlset(1, 2), b=urlset(3, 4))
    server.files.update(root=index(a="", c=""), a=urlset(1, 3), c=urlset(2, 4, 5))
    assert server.round() == ["5"]


def test_a_dead_file_blocks_nothing_and_its_first_read_is_still_baseline():
    server = started(root=index(dead="", b=""), b=urlset(1))
    assert server.baseline == ["1"]
    server.files["b"] = urlset(1, 2)
    assert (server.round(), server.asked[:2]) == (["2"], ["root", "b"])
    server.files["dead"] = urlset(3)
    assert (server.round(), server.baseline) == ([], ["3"])


def test_a_file_that_stays_dead_is_asked_for_less_and_less():
    server = started(root=index(dead="", b=OLD), b=urlset(1))
    assert sum(server.round() == [] and "dead" in server.asked for _ in range(100)) < 15


def test_an_index_that_is_empty_for_a_while_loses_nothing():
    server = started(limits=Limits(identities=1), root=index(a=""), a=urlset(1, 2, 3))
    for root in (index(), urlset(), index(a="")):
        server.files["root"] = root
        assert server.round() == []


def test_a_sitemap_may_grow_into_an_index_and_back():
    server = started(root=urlset(1, 2))
    server.files.update(root=index(a="", b=""), a=urlset(1), b=urlset(2, 3))
    assert server.round() == ["3"]
    server.files["root"] = urlset(1, 2, 3, 4)
    assert (server.round(), server.asked) == (["4"], ["root"])


def test_nested_and_circular_indexes_are_walked_once():
    top = index(inner="", **{"root?key=s3cret": ""})
    server = started(root=top, inner=index(a="", inner=""), a=urlset(1))
    assert (server.asked, server.baseline) == (["root", "inner", "a"], ["1"])
    server.files["a"] = urlset(1, 2)
    assert server.round() == ["2"]


def test_indexes_nest_only_so_deep():
    with pytest.raises(LimitExceeded, match="3 levels"):
        started(root=index(a=""), a=index(b=""), b=index(c=""), c=index(d=""))


def test_only_web_addresses_are_followed():
    body = index(a="", b="").replace(SITE + "a", "ftp://example.org/a")
    assert started(root=body, b=urlset(1)).asked == ["root", "b"]


def test_after_an_edit_only_urls_dated_since_are_new():
    server = started(root=urlset(1))
    server.watcher.edit(url=SITE + "other")
    fresh = urlset(3, extra=f"<lastmod>{rfc3339(server.watcher.now + 5)}</lastmod>")
    server.files.update(other=index(a="", b=""), a=urlset(1, 2), b=fresh)
    assert (server.round(), server.baseline) == (["3"], ["2"])


def test_memory_is_bounded_as_urls_come_and_go():
    watcher = Watcher(limits=Limits(identities=10))
    sizes = [len(watcher.show(urlset(*range(n, n + 5))).memory) for n in range(0, 100, 5)]
    assert sizes[5] == sizes[-1]
    assert watcher.news(urlset(*range(85, 95))) == []


@pytest.mark.parametrize("seed", range(10))
def test_each_url_is_found_once_as_files_are_reshuffled_and_fail(seed):
    rng, count, found = Random(seed), 6, []
    server = started(root=index(a="", b=""), a=urlset(0, 1, 2), b=urlset(3, 4, 5))
    for turn in range(30):
        count += rng.randrange(3)
        names, urls = rng.sample("abcde", 3), rng.sample(range(count), count)
        server.files = {name: urlset(*urls[n::3]) for n, name in enumerate(names)}
        if turn < 29 and rng.random() < 0.4:
            del server.files[names[0]]
        server.files["root"] = index(**dict.fromkeys(names, ""))
        found += server.round(after=DAY if turn == 29 else 60)
    assert sorted(map(int, found)) == list(range(6, count))

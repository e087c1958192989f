import gzip
import io
import json

import pytest

from monitor.cli import main
from tests.support.needs import free_port
from tests.support.servers import Server, answer, redirect

FEED = b"""<rss version="2.0"><channel><title>News</title>
<item><guid>a-1</guid><title>First</title><link>http://news.test/1</link>
<pubDate>Mon, 01 May 2023 12:00:00 CEST</pubDate></item>
<item><title>Second</title><link>http://news.test/2</link><pubDate>2023-05-02 09:00</pubDate></item>
</channel></rss>"""
PAGE = b"""<!doctype html><html><head><title>Blog</title>
<link rel="alternate" type="application/rss+xml" href="/feed"></head>
<body><p>Posts</p><ul><li><a href="/a">Alpha</a></li><li><a href="/b">Beta</a></li></ul>
</body></html>"""


@pytest.fixture
def site():
    routes = {
        "/feed": answer(200, FEED, {"ETag": '"v1"', "Cache-Control": "max-age=300"}),
        "/old": redirect("/feed", 301),
        "/page": answer(200, PAGE, {"Content-Type": "text/html"}),
        "/api": answer(200, b'{"rows": [{"n": 7, "what": "Outage"}]}'),
    }
    with Server(routes) as server:
        yield server


@pytest.fixture
def probe(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, and gives its output if it exits with `code`."""
    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        result = main(["probe", *words])
        output = capsys.readouterr()
        assert result == code, output
        return output

    return run


def records(output):
    return [json.loads(line) for line in output.out.splitlines()]


def titles(output):
    return [record["title"] for record in records(output)]


def test_every_step_is_explained_and_nothing_is_stored(probe, site, tmp_path):
    text = probe(site.url("/old")).out
    assert f"301, permanently, to {site.url('/feed')}" in text
    for words in ("HTTP 200 OK", '"v1"', "for 5m", "feed: ", "a-1", "by link", "12:00:00 CEST"):
        assert words in text
    assert (site.paths, list(tmp_path.iterdir())) == (["/old", "/feed"], [])


def test_json_is_one_line_an_item_and_nothing_else(probe, site):
    output = probe(site.url("/feed"), "--json")
    first, second = records(output)
    assert (first["id"], first["title"], first["url"]) == ("a-1", "First", "http://news.test/1")
    assert first["published"] == "2023-05-01T10:00:00Z"
    assert "zone" in second["date_reading"]
    assert "HTTP 200" in output.err


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_needs_no_config(probe, tmp_path, pack):
    (tmp_path / "saved feed").write_bytes(pack(FEED))
    assert titles(probe("saved feed", "--json")) == ["First", "Second"]


def test_a_file_may_be_a_url_or_standard_input(probe, tmp_path, monkeypatch):
    (tmp_path / "saved feed").write_bytes(FEED)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(FEED)))
    assert probe((tmp_path / "saved feed").as_uri(), "--json").out == probe("-", "--json").out != ""


def test_a_page_shows_the_feed_that_it_advertises(probe, site):
    assert site.url("/feed") in probe(site.url("/page")).out
    assert site.paths == ["/page"]


def test_kind_feed_follows_the_advertised_feed(probe, site):
    assert titles(probe(site.url("/page"), "--kind", "Feed", "--json")) == ["First", "Second"]


def test_a_page_that_advertises_another_page_is_a_failure(probe, site):
    site.routes["/feed"] = answer(200, PAGE.replace(b"/feed", b"/page"))
    assert "not a feed" in probe(site.url("/page"), "--kind", "feed", code=1).err


def test_settings_can_be_tried(probe, site):
    assert titles(probe(site.url("/page"), "--items", "li", "--json")) == ["Alpha", "Beta"]
    fields = ["--field", "id=n", "--field", "title=what"]
    assert titles(probe(site.url("/api"), "--select", "$.rows[*]", *fields, "--json")) == ["Outage"]
    zoned = records(probe(site.url("/feed"), "--timezone", "Asia/Tokyo", "--json"))
    assert zoned[1]["published"] == "2023-05-02T00:00:00Z"


def test_robots_txt_is_honoured_unless_switched_off(probe, site):
    site.routes["/robots.txt"] = answer(200, b"User-agent: *\nDisallow: /")
    assert "robots.txt" in probe(site.url("/page"), "--kind", "page", code=1).err
    assert "Blog" in probe(site.url("/page"), "--kind", "page", "--no-robots").out


def test_a_sitemap_index_lists_its_files(probe, site):
    index = f"<sitemapindex><sitemap><loc>{site.url('/1.xml')}</loc></sitemap></sitemapindex>"
    site.routes["/index"] = answer(200, index.encode())
    assert site.url("/1.xml") in probe(site.url("/index")).out


def test_a_health_target_that_does_not_answer_is_down(probe):
    (record,) = records(probe(f"http://127.0.0.1:{free_port()}/", "--kind", "health", "--json"))
    assert record["title"] == "down"
    assert "refused" in record["summary"]


def test_a_target_is_probed_with_its_own_settings(probe, site, tmp_path):
    (tmp_path / "monitor.yml").write_text(
        f"targets: [{{name: blog, url: '{site.url('/page')}', kind: page, items: li,"
        " headers: {X-Team: blue}}]"
    )
    assert titles(probe("blog", "--json")) == ["Alpha", "Beta"]
    assert site.requests[-1].headers["x-team"] == "blue"
    assert titles(probe("blog", "--kind", "feed", "--json")) == ["First", "Second"]
    assert "did you mean 'blog'" in probe("blgo", code=2).err


def test_a_broken_config_stops_only_a_probe_that_needs_it(probe, site, tmp_path):
    (tmp_path / "monitor.yml").write_text("targest: []")
    assert "targest" in probe("blog", code=2).err
    assert titles(probe(site.url("/feed"), "--json")) == ["First", "Second"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["missing.xml"], "not a file"),
        (["."], "not a file"),
        (["ftp://127.0.0.1/"], "http://"),
        (["-", "--kind", "page", "--select", "a[["], "select"),
        (["-", "--kind", "feed", "--items", "li"], "kind: page"),
        (["-", "--field", "colour=x"], "NAME=PATH"),
        (["-", "--timezone", "Mars/Olympus"], "timezone"),
        (["-", "--timeout", "soon"], "--timeout"),
        (["-", "--timeout", "0"], "--timeout"),
    ],
)
def test_bad_usage_exits_with_2(probe, words, cause):
    assert cause in probe(*words, code=2).err


def test_a_failure_exits_with_1_and_names_its_cause(probe, site):
    site.routes |= {"/busy": answer(429, headers={"Retry-After": 120}), "/hang": site.hang}
    output = probe(site.url("/busy"), "--json", code=1)
    assert output.out == ""
    assert "429 Too Many Requests (asked to wait 2m)" in output.err
    assert "100ms" in probe(site.url("/hang"), "--timeout", "100ms", code=1).err
    assert "#none" in probe(site.url("/page"), "--select", "#none", code=1).err


@pytest.mark.parametrize("limit", ["parse_time: 1ms", "body: 1KiB"])
def test_the_configs_limits_hold_for_a_file(probe, tmp_path, limit):
    (tmp_path / "monitor.yml").write_text(f"targets: [http://127.0.0.1/]\nlimits: {{{limit}}}")
    (tmp_path / "feed.gz").write_bytes(gzip.compress(FEED + b" " * 2000))
    assert "limits." + limit.split(":")[0] in probe("feed.gz", code=1).err


@pytest.mark.parametrize("mode", [[], ["--json"]])
def test_secrets_and_terminal_escapes_stay_out_of_the_output(probe, site, mode):
    echo = FEED.replace(b"First", "s3cret-value \x9b2J&#27;[2J".encode())
    site.routes["/old"] = redirect("/feed?t=s3cret-value")
    site.routes["/feed"] = answer(200, echo, {"ETag": "s3cret-value"})
    text = "".join(probe(site.url("/old?token=s3cret-value", "me:hunter22@127.0.0.1"), *mode))
    assert "token=***" in text
    assert not [bad for bad in ("s3cret", "hunter", "\x1b", "\x9b", "u001b") if bad in text]


def test_a_url_with_no_scheme_is_not_echoed_with_its_secrets(probe):
    assert "s3cret" not in probe("me:s3cret@news.test/feed?key=s3cret", code=2).err


def test_the_watched_text_is_shown(probe, site):
    site.routes["/text"] = answer(200, b"<html><p>In stock</p><p>12 left</p><script>x()</script>")
    assert "watches   In stock\n          12 left\n" in probe(site.url("/text")).out
    assert records(probe(site.url("/text"), "--json"))[0]["text"] == "In stock\n12 left"


def test_a_request_can_be_tried(probe, site):
    options = ["--body", '{"q": 1}', "--header", "X-Team: blue", "--basic-auth", "me:pw"]
    assert probe(site.url("/feed"), *options).out.startswith("POST ")
    request = site.requests[-1]
    assert (request.method, request.headers["content-type"]) == ("POST", "application/json")
    assert (request.headers["x-team"], request.headers["authorization"]) == (
        "blue",
        "Basic bWU6cHc=",
    )


def test_items_that_a_filter_would_hold_back_are_marked(probe, site):
    found = records(probe(site.url("/feed"), "--match", "second", "--json"))
    assert [record["announced"] for record in found] == [False, True]

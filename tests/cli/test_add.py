import os
import pty
import socket
import subprocess
import sys
import threading
from pathlib import Path

import jsonschema
import pytest
import yaml

from monitor.cli import main
from monitor.config import load
from monitor.config.keys.models import json_schema
from monitor.target import Kind
from tests.support.servers import Server, answer

CHANNEL = "UCabcdefghijklmnopqrstu_"
FEED = answer(
    200,
    b"<rss version='2.0'><channel><title>The News</title>"
    b"<item><guid>1</guid><title>First post</title></item></channel></rss>",
)


def page(*feeds, body="<p>Welcome</p><p id='price'>12 euros</p>"):
    links = "".join(f'<link rel="alternate" type="application/rss+xml" href="{f}">' for f in feeds)
    text = f"<!doctype html><html><head>{links}</head><body>{body}</body></html>"
    return answer(200, text.encode(), {"Content-Type": "text/html"})


@pytest.fixture
def site():
    feeds = ["/posts.xml", "/comments.xml", "/quiet/index.xml", "/feeds/videos.xml"]
    feeds += ["/me/tool/releases.atom", "/r/python/.rss", "/@me.rss"]
    routes = {
        **dict.fromkeys(feeds, FEED),
        "/": page("/posts.xml", "/comments.xml"),
        "/app": page("/posts.xml", body="<div id='root'></div><script src='/a.js'></script>"),
        "/stale": page("/gone.xml", "/posts.xml"),
        "/quiet/": page(),
        "/shop": page(),
        "/me/tool/releases": page("/comments.xml"),
        "/c/name": page(body=f'<p>Videos</p><script>{{"externalId":"{CHANNEL}"}}</script>'),
        "/api": answer(200, b'[{"id": 1, "title": "Outage"}]'),
    }
    with Server(routes) as server:
        yield server


@pytest.fixture
def add(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, and gives its output if it exits with `code`."""
    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        result = main(["add", *words])
        output = "".join(capsys.readouterr())
        assert result == code, output
        return output

    return run


def targets():
    return load(Path("monitor.yml")).targets


@pytest.mark.parametrize(
    ("given", "watched", "kind"),
    [
        ("/posts.xml", "/posts.xml", Kind.FEED),
        ("/", "/posts.xml", Kind.FEED),
        ("/app", "/posts.xml", Kind.FEED),
        ("/stale", "/posts.xml", Kind.FEED),
        ("/quiet/", "/quiet/index.xml", Kind.FEED),
        ("/me/tool/releases", "/me/tool/releases.atom", Kind.FEED),
        ("/r/python", "/r/python/.rss", Kind.FEED),
        ("/@me", "/@me.rss", Kind.FEED),
        ("/c/name", f"/feeds/videos.xml?channel_id={CHANNEL}", Kind.FEED),
        ("/shop", "/shop", Kind.PAGE),
        ("/api", "/api", Kind.JSON),
    ],
)
def test_it_finds_what_to_watch_and_starts_a_config(add, site, given, watched, kind):
    add(site.url(given))
    assert [(t.url, t.reading.kind) for t in targets()] == [(site.url(watched), kind)]


def test_a_new_config_is_the_polite_starter_and_the_items_are_shown(add, site):
    assert "First post" in add(site.url("/"))
    assert load(Path("monitor.yml")).delay_goal == 900


def test_options_are_written_and_a_selector_means_the_page_itself(add, site):
    options = "--name price --group shop --select #price --weight 2 --interval 1h --below 10"
    assert "12" in add(site.url("/"), *options.split())
    (target,) = targets()
    assert (target.name, target.url, target.group) == ("price", site.url("/"), "shop")
    assert (target.weight, target.min_interval, target.reading.below) == (2, 3600, 10)
    assert (target.reading.kind, target.reading.select) == (Kind.PAGE, "#price")
    jsonschema.validate(yaml.safe_load(Path("monitor.yml").read_text()), json_schema())


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        (["/missing"], 1, "404"),
        (["/shop", "--select", "#absent"], 1, "Nothing was added"),
        (["/shop", "--kind", "feed"], 1, "found no feed"),
        (["/shop", "--select", "a >"], 2, "monitor: select: "),
        (["/shop", "--name", "news"], 2, "duplicate name"),
        (["/posts.xml"], 2, "is watched already, as the target news"),
        (["/"], 2, "/posts.xml is watched already, at monitor.yml:2"),
        (["/api", "--dry-run"], 0, "Would add"),
    ],
)
def test_otherwise_the_file_is_untouched(add, site, words, code, said):
    text = f"targets:\n  - {{name: news, url: '{site.url('/posts.xml')}', kind: feed}}\n"
    Path("monitor.yml").write_text(text)
    assert said in add(site.url(words[0]), *words[1:], code=code)
    assert Path("monitor.yml").read_text() == text


def test_the_preview_has_titles_and_says_what_a_filter_would_hold_back(add, site):
    output = add(site.url("/"), "--exclude", "first")
    assert "items     First post (`match` or `exclude` would hold it back)" in output
    assert "told apart" not in output
    assert "state     down: status 404" in add(site.url("/missing"), "--kind", "health")


def test_only_the_warnings_that_the_entry_brings_are_shown(add):
    notify = "notify: [{webhook: 'http://a.test/', groups: [g]}]"
    Path("monitor.yml").write_text(f"targets:\n  - http://a.test/\n{notify}\n")
    assert "warning" not in add("http://b.test/", "--no-probe")
    assert "warning" in add("https://c.test/", "--no-probe", "--no-tls-verify")


def test_a_site_without_https_that_was_typed_without_a_scheme_gets_advice(add):
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def refuse():
            with listener.accept()[0] as connection:
                connection.recv(65536)
                connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

        threading.Thread(target=refuse, daemon=True).start()
        output = add(f"127.0.0.1:{listener.getsockname()[1]}/feed", code=1)
    assert "start the address with http://" in output


def test_a_broken_config_is_named_before_any_request(add, site):
    Path("monitor.yml").write_text("targets: []\nbudget: lots\n")
    assert "monitor.yml:2: budget" in add(site.url("/"), code=2)
    assert site.requests == []


def test_secrets_stay_in_their_variables(add, site, monkeypatch):
    monkeypatch.setenv("TOKEN", "Zq81xv-0aK93hT")
    site.routes["/mine"] = page("/posts.xml?key=Zq81xv-0aK93hT")
    output = add(site.url("/mine?token=${TOKEN}"))
    output += add(site.url("/quiet/").replace("//", "//me:${TOKEN}@", 1))
    assert "Zq81xv" not in output + Path("monitor.yml").read_text()
    first, second = targets()
    assert (first.url, first.reading.kind) == (site.url("/mine?token=Zq81xv-0aK93hT"), Kind.FEED)
    assert second.url == site.url("/quiet/index.xml")
    assert second.access.headers[0][0] == "Authorization"


def test_credentials_are_not_handed_to_the_host_of_an_advertised_feed(add, site):
    with Server({"/feed": FEED}) as other:
        site.routes["/mine"] = page(other.url("/feed"))
        add(site.url("/mine"), "--bearer-token", "sesame")
        assert [request.headers.get("authorization") for request in other.requests] == [None]
    assert [(t.url, t.reading.kind) for t in targets()] == [(site.url("/mine"), Kind.FEED)]


def test_an_included_feed_can_be_given_settings_but_not_added_again(add):
    Path("feeds.opml").write_text('<opml><outline text="A" xmlUrl="http://a.test/"/></opml>')
    Path("monitor.yml").write_text("include: feeds.opml\n")
    assert "watched already" in add("http://a.test/", "--no-probe", code=2)
    add("http://a.test/", "--no-probe", "--weight", "4")
    assert [(t.name, t.weight) for t in targets()] == [("A", 4)]


def test_an_address_may_be_typed_as_people_say_it(add):
    for address in ("blog.test", "@me@social.test", "github.com/me/tool"):
        add(address, "--no-probe")
    assert [target.url for target in targets()] == [
        "https://blog.test",
        "https://social.test/@me",
        "https://github.com/me/tool/releases.atom",
    ]


@pytest.mark.parametrize(("typed", "added"), [("2\ny\n", ["/comments.xml"]), ("\nn\n", [])])
def test_on_a_terminal_it_asks_which_feed_and_whether_to_add_it(site, tmp_path, typed, added):
    path = tmp_path / "monitor.yml"
    path.write_text("targets: []\n")
    keyboard, terminal = pty.openpty()
    os.write(keyboard, typed.encode())
    command = [sys.executable, "-m", "monitor", "add", site.url("/"), "--config", path]
    subprocess.run(command, stdin=terminal, stdout=terminal, stderr=terminal, timeout=60)
    os.close(terminal)
    os.close(keyboard)
    assert [target.url for target in load(path).targets] == [site.url(each) for each in added]

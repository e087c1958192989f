import html
import io
import re
from xml.etree import ElementTree

import pytest

from monitor.cli import main
from monitor.config import load
from tests.support.needs import shared


@pytest.fixture
def imported(tmp_path, capsys):
    """The exit code, the targets that the output loads as, and stderr."""

    def imported(*paths):
        code = main(["import", *map(str, paths)])
        out, err = capsys.readouterr()
        (tmp_path / "out.yml").write_text(out, encoding="utf-8")
        return code, load(tmp_path / "out.yml", {}).targets if out else None, err

    return imported


def test_no_feed_of_a_real_export_is_lost(imported):
    paths = sorted(shared("opml").glob("*.opml"))
    assert paths
    everything = set()
    for path in paths:
        text = path.read_text(encoding="utf-8")
        urls = [url.replace("&amp;", "&") for url in re.findall(r'xmlUrl="([^"]*)"', text)]
        folder = re.search(r'<outline text="([^"]*)"', text)[1]
        code, targets, _ = imported(path)
        assert (code, [target.url for target in targets]) == (0, urls)
        assert {target.group for target in targets} == {folder}
        everything.update(urls)
    assert {target.url for target in imported(*paths)[1]} == everything


def test_awkward_titles_come_back_as_they_were(imported, tmp_path):
    titles = ["no", "null", "1.10", "${HOME}", "$${x", "a: b # c", "- 'q\" *", "Новости 😀"]
    outlines = [
        f'<outline text="{html.escape(title)}" xmlUrl="http://h/{number}"/>'
        for number, title in enumerate(titles)
    ]
    (tmp_path / "f").write_text(f"<opml>{''.join(outlines)}</opml>", encoding="utf-16")
    assert [target.name for target in imported(tmp_path / "f")[1]] == titles


def test_repeated_titles_are_told_apart_and_a_repeated_url_is_named(imported, monkeypatch):
    text = b"http://a/?key=1 ~Home\nhttp://a/?key=2 ~Home\nhttp://u:p@b/\nhttp://a/?key=1 again\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text)))
    code, targets, err = imported("-")
    assert (code, len(targets)) == (0, 3)
    assert targets[2].access.headers == (("Authorization", "Basic dTpw"),)
    assert "stdin:4: http://a/?key=*** is also at stdin:1" in err


def test_an_unusable_url_is_named_and_the_rest_is_imported(imported, tmp_path):
    (tmp_path / "f").write_text("gopher://a/\nhttp://b/\n")
    code, targets, err = imported(tmp_path / "f")
    assert (code, len(targets)) == (1, 1)
    assert "f:1: left out: the URL must start with http" in err


@pytest.mark.parametrize("text", ["", "just words", '<opml><outline xmlUrl="http://a/"/><outl'])
def test_an_empty_or_cut_off_file_prints_nothing(imported, tmp_path, text):
    (tmp_path / "f").write_text(text)
    code, targets, err = imported(tmp_path / "f")
    assert (code, targets) == (2, None)
    assert "f:1: " in err


CONFIG = """
targets:
  - http://plain/feed?a=1&b=2
  - {name: 'A "<b>" & é', url: 'http://named/', group: News, kind: feed, paused: true}
  - {name: price, url: 'http://shop/', select: '#price', group: News}
  - {name: mine, url: 'http://me:pass-word@private/?token=hunter22'}
"""


@pytest.fixture
def export(tmp_path, capsys):
    def export(*options):
        (tmp_path / "monitor.yml").write_text(CONFIG, encoding="utf-8")
        assert main(["export", "--config", str(tmp_path / "monitor.yml"), *options]) == 0
        return capsys.readouterr()

    return export


def test_feeds_come_back_with_their_names_and_groups(export, tmp_path):
    (tmp_path / "out.opml").write_text(export("--secrets").out, encoding="utf-8")
    (tmp_path / "again.yml").write_text("include: out.opml")
    assert [(t.name, t.url, t.group) for t in load(tmp_path / "again.yml").targets] == [
        ("http://plain/feed?a=1&b=2", "http://plain/feed?a=1&b=2", "default"),
        ('A "<b>" & é', "http://named/", "News"),
        ("mine", "http://private/?token=hunter22", "default"),
    ]


def test_a_page_is_a_link_and_not_a_subscription(export):
    out, err = export()
    assert "not feeds (1)" in err
    outline = ElementTree.fromstring(out).find("body/outline/outline[@text='price']")
    assert outline.attrib == {
        "text": "price",
        "title": "price",
        "type": "link",
        "url": "http://shop/",
    }


def test_secrets_are_masked_unless_asked_for(export):
    out, err = export()
    assert "hunter22" not in out
    assert "pass-word" not in out
    assert "--secrets" in err

from xml.etree import ElementTree

import pytest

from monitor.cli import main
from monitor.config import load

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

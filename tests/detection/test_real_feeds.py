import json
import re
from collections import Counter

import pytest

from benchmarks.fuzz_detection import paths_agree
from monitor.detection.formats import decoding, xmltext
from monitor.target import Kind
from tests.detection.watcher import Watcher
from tests.support.needs import shared


@pytest.fixture(scope="module")
def counted():
    folder = shared("feeds")
    counts = json.loads((folder / "entry-counts.json").read_text())
    return [(name, (folder / name).read_bytes(), count) for name, count in counts.items()]


def with_one_more(body):
    if body.lstrip().startswith(b"{"):
        feed = json.loads(body)
        return json.dumps(feed | {"items": [{"id": "added", "title": "Added"}, *feed["items"]]})
    first = re.search(rb"<(item|entry)[\s>]", body)
    entry = b"<%b><id>added</id><title>Added</title></%b>" % (first[1], first[1])
    return body[: first.start()] + entry + body[first.start() :]


def test_each_feed_has_its_count_then_nothing_new_then_an_added_entry_once(counted):
    for name, body, count in counted:
        watcher = Watcher()
        first = watcher.show(body)
        assert (first.kind, len({item.id for item in first.baseline})) == (Kind.FEED, count), name
        assert watcher.show(body).memory is None, name
        longer = with_one_more(body)
        assert [watcher.news(b) for b in (longer, body, longer)] == [["Added"], [], []], name


def test_changing_every_guid_of_a_real_feed_announces_nothing(counted):
    for name, body, _ in counted:
        watcher = Watcher()
        watcher.show(body)
        rekeyed = re.sub(rb"([^>])</(guid|id)>", rb"\1-2</\2>", body)
        assert watcher.news(rekeyed) == [], name


def test_the_fast_path_agrees_with_feedparser_on_real_feeds():
    outcomes = Counter()
    for path in sorted(shared("feeds").glob("*/*.*")):
        text = decoding.to_utf8(path.read_bytes(), "")
        if (root := xmltext.find_root(text)) and b"</" + root.tag in text:
            outcomes[paths_agree(xmltext.repair(xmltext.extract(text, root)))] += 1
    assert outcomes["agreed"] > 5 * outcomes["declined"] > 0

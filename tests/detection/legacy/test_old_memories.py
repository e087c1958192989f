"""Memories of feeds that the first release wrote, also where it read the entries differently."""

from base64 import b64decode

import pytest

from monitor.detection import Document, PreviousState, examine_quickly
from monitor.target import Kind
from monitor.times import rfc3339
from tests.detection.watcher import NOW, URL, Post, Watcher, post, posts, rss

OUTAGE = "<item><title>Outage</title><reason>{}</reason><created_at>{}</created_at></item>".format
OUTAGES = OUTAGE("Power", rfc3339(NOW - 900)), OUTAGE("Disk", rfc3339(NOW - 9000))
# Each is a feed's entries, without ids, and the charset that its header names.
MISREAD = {
    "charset": ((Post(title="Новости").xml(),), "cp-1251"),
    "cdata": ((Post(title="<![CDATA[A]]>").xml(), Post(text="<![CDATA[B]]>").xml()), "utf-8"),
    "link": (('<item><title>A</title><link uri="at://a">https://a.example/1</link></item>',), ""),
    "own tags": (OUTAGES, ""),
}
MEMORIES = {
    "charset": (
        "AUwBAAAAAQAAAAEAAAABAAAAAAAAAAAAAAAAAAAAAABmti81jKDj5QAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"
        "AABtr10lAAAAAAAAAAAA"
    ),
    "cdata": (
        "AUwCAAAAAgAAAAIAAAABAAAAAAAAAAAAAAAAAAAAAAA9mqcgv84TAQEAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"
        "AAAqCiieAAAAACoKKJ4AWnA9HoT2HBQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAddVk0AAAAAAAAAAAAA=="
    ),
    "link": (
        "AUwBAAAAAQAAAAEAAAABAAAAAAAAAAAAAAAAAAAAAACu5ac1b+X8hQAAAAAAAAAAAAAAAMWrt2TAHv9bAAAAAOhL"
        "FvpDvrfoAAAAAAAAAAAA"
    ),
    "own tags": (
        "AUwBAAAAAQAAAAEAAAABAAAAAAAAAAAAAAAAAAAAAAB9QVJqeb7bfwAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"
        "AAD4jX7DAAAAAAAAAAAA"
    ),
    "archive": (
        "AUwEAAAAAgAAAAgAAAABAAAAAAAAAAAAAAAAAAAAAAAWwley/V0k+gUAAADdLKzZTiKUqSucIqvRB0revhSIe5Ut"
        "TgLvUtIJUIqRzgAAAAAB/kOIrYozQbwEAAAA8gPwH+5PEQgH56A+4FeQIigkjwwDHUl1eWLVfsNj3F8AAAAAAYWa"
        "IKUfAhm3BwAAAIC6XSUdcDoAeBUbcy+rAHxgRqQzS39iSjEA/kFFuu4uAAAAAAHVFEn/FZCeMQYAAAA36advfBIA"
        "iADyTZ89o8xg9najRN1PZT2nMPk2ZqPZgwAAAAABM6HB7zb+mj2dPAi/jOXgCFJIrJXfQPnYbIaShHirrorOo0KP"
        "HIe43COQcsLdVlXVsxA6/uppH0dyx5kkw2xBeQ=="
    ),
}


def resumed(name):
    watcher = Watcher(Kind.FEED)
    watcher.past = PreviousState(b64decode(MEMORIES[name]), Kind.FEED, NOW)
    return watcher


def news(watcher, entries, charset=""):
    body = rss(*entries).encode("cp1251" if "1251" in charset else "utf-8")
    return watcher.news(body, content_type=f"text/xml; charset={charset}")


@pytest.mark.parametrize("name", MISREAD)
def test_an_entry_that_is_read_better_now_is_not_new(name):
    entries, charset = MISREAD[name]
    watcher = resumed(name)
    assert news(watcher, (post(1), *entries), charset) == ["Post 1"]
    assert news(watcher, (*posts(2, 1), *entries), charset) == ["Post 2"]


def test_entries_that_were_merged_are_told_apart_from_the_first_probe():
    watcher, entries = resumed("own tags"), (OUTAGE("Flood", rfc3339(NOW + 30)), *OUTAGES)
    assert news(watcher, entries) == ["Outage"]
    assert news(watcher, (OUTAGE("Fire", "soon"), *entries)) == ["Outage"]


def test_the_known_entries_stand_in_for_the_baselines_dates():
    assert news(resumed("archive"), posts(200, 171, 170, -1, -2)) == ["Post 200"]


def test_a_feed_goes_to_a_worker_only_until_its_memory_is_current():
    watcher, body = resumed("archive"), rss(post(200))

    def quickly():
        document = Document(URL, URL, body.encode(), NOW + 600)
        return examine_quickly(watcher.reading, document, watcher.past, watcher.limits)

    assert quickly() is None
    watcher.show(body)
    assert quickly() is not None


def test_items_in_the_old_archive_are_still_known():
    watcher = resumed("archive")
    assert news(watcher, (post(100, title="Edited"), post(101, guid="x"), post(171))) == []
    assert news(watcher, posts(102, 171)) == []

"""Memories as version 1 wrote them. Every later release must still understand these."""

from base64 import b64decode

from monitor.detection import PreviousState
from monitor.target import Kind
from tests.detection.watcher import NOW, URL, Watcher, html, post, rss

VERSION_1 = {
    "feed": (
        "AUwCAAAAAgAAAAIAAAABAAAAAAAAAAAAAAAAAAAAAABkJ/bhsHxvJAEAAAAAAAAAAAAAAPgID/atNnV1AAAAABJ7"
        "Epv8y4aJYaxn+wAAAAABv5g3P3MV/OwAAAAA0iZSVBm8rlol22UeqkMomLxeQFmoKhsCRpqPEBHzHvMAAAAAAQ=="
    ),
    "page": ("AVZ4XotWMjC3SLZMS05KTDVNM0hLMVLSUfLPSVHSKSkqTdVJS8wpTtXJK83J0amujQUAOasOrQ=="),
    "sitemap": (
        "AVNCAAAAeF6LVkpNNjM1SjK0SDE3M0uztExV0lFS0skrzcmBENHRQK4FSMxAJy0xpzgVSgIFQGJ6BkhqwRqAQrGx"
        "sQBAEBk2I5akdBP+uKM="
    ),
    "health": ("AUgAAAAAAAAAAAAAAAAA"),
}


def resumed(kind):
    watcher = Watcher(kind)
    watcher.past = PreviousState(b64decode(VERSION_1[kind]), kind, NOW)
    return watcher


def test_a_stored_feed_still_knows_its_entries_by_id_link_and_content():
    edited = post(1, title="Edited", date=NOW), post(2, guid=None, title="Edited too", date=NOW)
    assert resumed(Kind.FEED).news(rss(post(3), *edited)) == ["Post 3"]
    assert resumed(Kind.FEED).news(rss(post(3), post(1, guid="x", link="/moved"))) == ["Post 3"]


def test_a_stored_page_still_knows_its_text():
    assert resumed(Kind.PAGE).show(html("Old")).memory is None
    assert resumed(Kind.PAGE).show(html("New")).new[0].summary == "- Old\n+ New"


def test_a_stored_sitemap_still_knows_its_urls():
    assert resumed(Kind.SITEMAP).news(f"{URL}/1\n{URL}/2") == [f"{URL}/2"]


def test_a_stored_health_target_still_knows_its_state():
    assert resumed(Kind.HEALTH).news("", status=500) == ["down"]

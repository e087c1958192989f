from base64 import b64decode
from dataclasses import replace

import pytest

from monitor.detection import DetectionError, PreviousState
from monitor.target import Kind, Limits
from tests.detection.watcher import NOW, Watcher, post, posts, rss, watching


def scrolled(watcher, last, **changes):
    for start in range(0, last, 20):
        watcher.show(rss(*posts(*range(start + 19, start - 1, -1), **changes)))
    return watcher


def test_old_items_do_not_come_back_after_an_empty_or_stale_spell():
    watcher = watching(rss(*posts(2, 1)))
    watcher.show(rss(*posts(4, 3)))
    for body in (rss(), rss(*posts(2, 1)), rss(), rss(*posts(4, 3, 2, 1))):
        assert watcher.news(body, after=10**7) == []


@pytest.mark.parametrize(
    ("style", "change"),
    [
        ({}, {}),
        ({}, {"title": "Edited", "date": NOW}),
        ({}, {"guid": "rekeyed"}),
        ({"guid": None}, {"title": "Edited", "date": NOW}),
        ({"guid": "same"}, {"title": "Edited"}),
        ({"guid": None, "link": None, "date": None}, {}),
    ],
)
def test_items_that_shrank_to_hashes_are_still_known(style, change):
    watcher = scrolled(Watcher(), 400, **style)
    body = rss(replace(post(3, **style), **change), post(400, **style))
    assert watcher.news(body) == ["Post 400"]


def test_memory_stops_growing_and_keeps_exactly_the_latest_identities():
    watcher = scrolled(Watcher(limits=Limits(identities=100)), 200)
    size = len(watcher.past.memory)
    watcher = scrolled(Watcher(limits=Limits(identities=100)), 600)
    assert len(watcher.past.memory) == size
    assert watcher.news(rss(*posts(480, 479))) == ["Post 479"]


def test_an_entry_that_stays_in_the_feed_is_never_pruned():
    watcher = watching(rss(post(0)), limits=Limits(identities=3))
    assert all(watcher.news(rss(post(n), post(0))) == [f"Post {n}"] for n in range(1, 20))


def test_guids_that_change_on_every_request_push_nothing_out():
    watcher = watching(rss(post(0)), limits=Limits(identities=5))
    sizes = []
    for turn in range(30):
        watcher.show(rss(*posts(2, 1, guid=lambda n, turn=turn: f"{turn}-{n}")))
        sizes.append(len(watcher.past.memory))
    assert sizes[10] == sizes[-1]
    assert watcher.news(rss(post(0))) == []


def test_memory_is_not_rewritten_when_only_the_order_changes():
    assert watching(rss(*posts(2, 1))).show(rss(*posts(1, 2))).memory is None


def test_a_damaged_memory_starts_a_new_baseline():
    watcher = watching(rss(post(1)))
    watcher.past = replace(watcher.past, memory=watcher.past.memory[:-3])
    finding = watcher.show(rss(*posts(2, 1)))
    assert (len(finding.new), len(finding.baseline)) == (0, 2)


def test_a_memory_from_a_newer_release_is_refused_not_overwritten():
    watcher = watching(rss(post(1)))
    watcher.past = replace(watcher.past, memory=b"\x7f" + watcher.past.memory[1:])
    with pytest.raises(DetectionError, match="newer release"):
        watcher.show(rss(post(1)))


# Posts 6 and 5, as the present layout stores them. Every later release must understand it.
STORED = (
    "AU0CAAAAAgAAAAIAAAAAAAAAVgAAAAEAAQAAAAAAAAAAAAAAAAAAAAAAAAAAAABvuBPaQQAAwPzzj9lB/wAAAAAAAAAA"
    "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAANCzSMZKqahUBAAAAbUAVuvuCjtHTX4sRR05016WaLV6x7nYFse52BV9e4hf9"
    "E9HYAAAAAAGMit1xAy/yYAAAAAD4Zq0PYd8nH13Ep5D8W9M/H8skxwu/f5wLv3+c5Q/rjnFZ0TcFkhAHAXhebcshEoAg"
    "EAXQqzibf1hhYZZTaEcCCiRGA95/DI7N+MKLcQbl0qpYCeyVRZgJtF7jnhyh5T4qYgIR+FVCZNAhQY11nI3uLqh+x2/n"
    "0st/TA9bqR5p"
)


def test_a_stored_memory_keeps_its_items_texts_and_oldest_date():
    watcher = Watcher(updates=True)
    watcher.past = PreviousState(b64decode(STORED), Kind.FEED, NOW)
    finding = watcher.show(rss(post(6, text="New"), post(5, guid="rekeyed"), post(1)))
    assert ([item.summary for item in finding.new], finding.backfilled) == (["- Old\n+ New"], 1)

"""Publishers of every habit, under random mixes of faults: each item is found exactly once."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from monitor.detection import DetectionError
from tests.detection.watcher import CHALLENGE, LOGIN, NOW, Post, Watcher, rss

# How a publisher makes guid and link, and what it may change in an entry between two probes.
# Where no id lasts, an entry keeps enough of itself for a person to know it again.
HABITS = {
    "own ids": (lambda s, e: f"id-{e.n}", True, "title date text slug"),
    "addresses as ids": (lambda s, e: s.address(e), True, "title date text"),
    "rotating ids": (lambda s, e: f"{s.epoch}-{e.n}", True, "title text"),
    "ids from headlines": (lambda s, e: e.title, True, "title text"),
    "no ids": (lambda s, e: None, True, "title date text"),
    "no ids, moving links": (lambda s, e: None, True, "slug text"),
    "one id for all": (lambda s, e: "same", True, "title date text"),
    "one link for all": (lambda s, e: f"id-{e.n}", False, "title date text"),
    "rotating ids, one link": (lambda s, e: f"{s.epoch}-{e.n}", False, "text"),
    "no ids, one link": (lambda s, e: None, False, "title text"),
}


class Story:
    def __init__(self, n):
        self.n, self.slug, self.title = n, f"story-{n}", f"Story {n}"
        self.date, self.text = NOW + 61 * n, f"About {n}"


class Site:
    def __init__(self, rng, habit):
        self.rng, (self.guid, self.own_links, self.edits) = rng, HABITS[habit]
        self.stories = [Story(n) for n in range(3)]
        self.epoch, self.scheme, self.tracking = 0, "http", ""

    def address(self, story):
        path = story.slug if self.own_links else "status"
        return f"{self.scheme}://example.org/{path}{self.tracking}"

    def change(self):
        rng = self.rng
        for story in self.stories[-12:]:
            if rng.random() < 0.15:
                for part in self.edits.split():
                    if rng.random() < 0.6:
                        setattr(story, part, getattr(story, part) + (7 if part == "date" else "x"))
        for _ in range(rng.choice((0, 0, 1, 1, 2, 9))):
            self.stories.append(Story(len(self.stories)))
        if rng.random() < 0.2:
            self.epoch += 1
            self.scheme = rng.choice(("http", "https"))
            self.tracking = rng.choice(("", f"?utm_campaign={self.epoch}"))

    def feed(self, size):
        shown = self.rng.sample(self.stories[-size:], k=len(self.stories[-size:]))
        entries = (
            Post(self.guid(self, s), self.address(s), s.title, s.date, s.text) for s in shown
        )
        return rss(*entries), {story.n for story in shown}


def number(item):
    return int(item.title.removeprefix("Story ").rstrip("x"))


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("seed", range(4))
def test_each_published_item_is_detected_exactly_once(habit, seed):
    rng = Random(f"{habit}{seed}")
    site, watcher = Site(rng, habit), Watcher()
    served = [site.feed(3)]
    found = Counter(map(number, watcher.show(served[0][0]).baseline))
    published = set(served[0][1])
    for _ in range(70):
        site.change()
        body, numbers = site.feed(rng.choice((1, 4, 8, 8, 20)))
        fault = rng.random()
        if fault < 0.1:
            with pytest.raises(DetectionError):
                watcher.show(
                    rng.choice((LOGIN, CHALLENGE, "", body[: rng.randrange(len(body) - 20)]))
                )
            continue
        if fault < 0.2:
            body, numbers = rss(), set()
        elif fault < 0.3:
            body, numbers = rng.choice(served[-6:])  # a stale cache
        elif fault < 0.4:  # a crash before the commit
            past = watcher.past
            watcher.show(body)
            watcher.past = replace(past)
            watcher.restart()
        elif fault < 0.43:  # the lenient reader
            body = body.replace("<description>", "<description><br>", 1)
        served.append((body, numbers))
        published |= numbers
        found.update(map(number, watcher.show(body).new))
        assert found == Counter(published)

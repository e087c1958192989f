"""The targets of all files together: no request twice, and no name twice."""

import dataclasses
import hashlib
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from monitor.config.problems import Place, Report
from monitor.config.scalars import MAX_NAME_LENGTH
from monitor.target import Kind, Target
from monitor.text import one_line


class Mention(NamedTuple):
    """A target where a file lists it."""

    target: Target
    file: str
    line: int
    written: str | None  # the URL as the file has it, or None if the user chose the name
    own_group: bool = False
    listed: bool = False  # it is from OPML or a URL list, and not from `targets`

    @property
    def place(self) -> Place:
        return Place(self.file, self.line)


class UniqueTargets:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._mentions: list[Mention] = []
        self.add = self._mentions.append

    def __iter__(self) -> Iterator[Mention]:
        return iter(self._mentions)

    def finish(self) -> tuple[Target, ...]:
        self._settle_repeated_urls()
        if len({mention.target.name for mention in self._mentions}) < len(self._mentions):
            self._rename(_with_url)
            self._rename(_with_hash)
            self._report_repeated_names()
        return tuple(mention.target for mention in self._mentions)

    def _report_repeated_names(self) -> None:
        first: dict[str, Mention] = {}
        for mention in self._mentions:
            if (other := first.setdefault(mention.target.name, mention)) is not mention:
                self._report.problem(
                    mention.place,
                    f"duplicate name '{one_line(mention.target.name, 80)}': also at {other.place};"
                    " give each target a `name` of its own",
                )

    def _settle_repeated_urls(self) -> None:
        urls = [canonical(mention.target.url) for mention in self._mentions]
        if len(set(urls)) == len(urls):
            return
        by_url: dict[str, list[int]] = {}
        for index, url in enumerate(urls):
            by_url.setdefault(url, []).append(index)
        dropped: set[int] = set()
        for indices in by_url.values():
            if len(indices) > 1:
                dropped.update(self._repeats(indices))
                dropped.update(self._overridden([i for i in indices if i not in dropped]))
        self._mentions[:] = [each for i, each in enumerate(self._mentions) if i not in dropped]

    def _repeats(self, indices: list[int]) -> Iterator[int]:
        """A repeat is a mistake in `targets`, but usual in lists: a feed in two folders."""
        first: dict[Hashable, Mention] = {}
        for index in indices:
            mention = self._mentions[index]
            if (other := first.setdefault(_what_is_watched(mention), mention)) is not mention:
                url = mention.target.shown_url
                if mention.listed:
                    cause = f"{url} is also at {other.place}, and is watched once"
                    self._report.warn(mention.place, cause)
                else:
                    cause = f"duplicate URL {url}: also at {other.place}"
                    self._report.problem(mention.place, cause)
                yield index

    def _overridden(self, indices: list[int]) -> list[int]:
        """The listed feeds that an entry of `targets` replaces."""
        feeds = [i for i in indices if self._mentions[i].listed]
        entries = [i for i in indices if _can_override(self._mentions[i])]
        if not (feeds and entries):
            return []
        entry = min(entries, key=lambda i: not reads_a_feed(self._mentions[i].target))
        self._mentions[entry] = _override(self._mentions[entry], self._mentions[feeds[0]].target)
        return feeds

    def _rename(self, longer: Callable[[Target, str], str]) -> None:
        """Lengthen all the generated names that clash, so that none depends on the file's order."""
        counts = Counter(mention.target.name for mention in self._mentions)
        for index, mention in enumerate(self._mentions):
            if mention.written is not None and counts[mention.target.name] > 1:
                name = longer(mention.target, mention.written)
                target = dataclasses.replace(mention.target, name=name)
                self._mentions[index] = mention._replace(target=target)


def canonical(url: str) -> str:
    """The same text for URLs that make the same request."""
    return url if url.count("/") > 2 else url + "/"


def reads_a_feed(target: Target) -> bool:
    """Whether its settings let it be a feed: none of them makes it a page, JSON or another kind."""
    reading = target.reading
    parts = reading.select, reading.items, reading.fields, reading.ignore, reading.ignore_patterns
    settled = any(parts) or reading.embedded or target.access.render
    return reading.kind in (Kind.AUTO, Kind.FEED) and not settled


def short_hash(text: str) -> str:
    # 32 bits are enough to tell names apart, and too few to reveal a secret in the text.
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]


def _what_is_watched(mention: Mention) -> Hashable:
    """Equal for two mentions of one URL that would report the same items."""
    target, access = mention.target, mention.target.access
    reading = None if mention.listed and reads_a_feed(target) else target.reading
    request = (access.headers, access.method, access.body, access.render, access.client_cert)
    return mention.listed, reading, request, target.match, target.exclude


def _can_override(mention: Mention) -> bool:
    """A health check of a feed's URL, or a POST to it, is no replacement for the feed."""
    target = mention.target
    return not mention.listed and target.reading.kind is not Kind.HEALTH and not target.access.body


def _override(entry: Mention, feed: Target) -> Mention:
    """The entry takes the feed's name, group and kind unless it gives its own: history stays."""
    target, reading, takes_name = entry.target, entry.target.reading, entry.written is not None
    if (
        feed.reading.from_opml
        and reads_a_feed(target)
        and (takes_name or reading.kind is Kind.AUTO)
    ):
        reading = dataclasses.replace(reading, kind=Kind.FEED, from_opml=True)
    name = feed.name if takes_name else target.name
    group = target.group if entry.own_group else feed.group
    return entry._replace(
        target=dataclasses.replace(target, name=name, group=group, reading=reading)
    )


def _with_url(target: Target, written: str) -> str:
    if target.name == target.shown_url:
        return target.name
    return f"{target.name} - {one_line(target.shown_url, MAX_NAME_LENGTH // 2 - 20)}"


def _with_hash(target: Target, written: str) -> str:
    # Of the URL as written, so that a new value for its variable keeps the name.
    return f"{target.name} ({short_hash(written + (target.access.identity_body or ''))})"

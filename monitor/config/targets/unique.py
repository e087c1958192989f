"""Settle the targets of all files together, so that no request and no name occurs twice."""

import hashlib
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

from monitor.config.keys.scalars import MAX_NAME_LENGTH
from monitor.config.problems import Place, Problems
from monitor.target import Kind, Target
from monitor.text import one_line


class Mention(NamedTuple):
    """A target, and where and how a file lists it."""

    target: Target
    file: str
    line: int
    # The URL as the file has it, for making the target's name unique. None if it has a `name`.
    written_url: str | None
    own_group: bool = False  # it has a `group`
    from_list: bool = False  # it is from OPML or a URL list, and not from `targets`
    # Makes the target again with the settings of another group. None if no group has settings.
    in_group: Callable[[str], Target | None] | None = None

    @property
    def place(self) -> Place:
        return Place(self.file, self.line)


def unique_targets(mentions: list[Mention], problems: Problems) -> list[Mention]:
    """Drop the repeats of a URL, and lengthen generated names that clash. The order stays."""
    mentions = _without_repeated_urls(mentions, problems)
    if len({mention.target.name for mention in mentions}) < len(mentions):
        mentions = _renamed(_renamed(mentions, _name_with_url), _name_with_hash)
        _report_repeated_names(mentions, problems)
    return mentions


def canonical(url: str) -> str:
    """The same text for URLs that make the same request: an empty path is `/`."""
    return url if url.count("/") > 2 else url + "/"


def reads_a_feed(target: Target) -> bool:
    """Whether its settings let it be a feed: none of them makes it a page, JSON or another kind."""
    reading = target.reading
    parts = reading.select, reading.items, reading.fields, reading.ignore, reading.ignore_patterns
    is_page_or_json = any(parts) or reading.embedded or target.access.render
    return reading.kind in (Kind.AUTO, Kind.FEED) and not is_page_or_json


def short_hash(text: str) -> str:
    # 32 bits are enough to tell names apart, and too few to reveal a secret in the text.
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]


def _without_repeated_urls(mentions: list[Mention], problems: Problems) -> list[Mention]:
    urls = [canonical(mention.target.url) for mention in mentions]
    if len(set(urls)) == len(urls):
        return mentions
    by_url: dict[str, list[int]] = {}
    for index, url in enumerate(urls):
        by_url.setdefault(url, []).append(index)
    kept: dict[int, Mention] = {}
    for indices in by_url.values():
        group = {index: mentions[index] for index in indices}
        kept |= _with_feed_replaced(_distinct(group, problems)) if len(group) > 1 else group
    return [kept[index] for index in sorted(kept)]


def _distinct(same_url: dict[int, Mention], problems: Problems) -> dict[int, Mention]:
    """Of the mentions of one URL, keep the first for each way of watching it.

    A repeat is an error in `targets`, but only a warning in a list: a feed may be in two folders.
    """
    first: dict[Hashable, int] = {}
    for index, mention in same_url.items():
        if (earlier := first.setdefault(_how_it_is_watched(mention), index)) == index:
            continue
        url, other = mention.target.shown_url, same_url[earlier].place
        if mention.from_list:
            problems.warn(mention.place, f"{url} is also at {other}, and is watched once")
        else:
            cause = f"duplicate URL {url}: also at {other}"
            problems.add(mention.place, cause, f"{url} is watched already, at {other}")
    return {index: same_url[index] for index in first.values()}


def _how_it_is_watched(mention: Mention) -> Hashable:
    """Equal for two mentions of one URL that would report the same items."""
    target, access = mention.target, mention.target.access
    reading = None if mention.from_list and reads_a_feed(target) else target.reading
    request = (access.headers, access.method, access.body, access.render, access.client_cert)
    return mention.from_list, reading, request, target.match, target.exclude


def _with_feed_replaced(same_url: dict[int, Mention]) -> dict[int, Mention]:
    """Let an entry of `targets` replace the listed feeds of its URL, to give them settings."""
    feeds = [mention.target for mention in same_url.values() if mention.from_list]
    entries = {index: mention for index, mention in same_url.items() if not mention.from_list}
    candidates = [index for index, entry in entries.items() if _can_replace_a_feed(entry.target)]
    if not (feeds and candidates):
        return same_url
    chosen = next((i for i in candidates if reads_a_feed(entries[i].target)), candidates[0])
    return entries | {chosen: _in_place_of(feeds[0], entries[chosen])}


def _can_replace_a_feed(target: Target) -> bool:
    """A health check of a feed's URL, or a POST to it, runs beside the feed."""
    return target.reading.kind is not Kind.HEALTH and not target.access.body


def _in_place_of(feed: Target, entry: Mention) -> Mention:
    """The entry with the feed's name, group and kind, unless it has its own, so history is kept."""
    target = entry.target
    if entry.in_group and not entry.own_group:
        target = entry.in_group(feed.group) or target
    reading, is_unnamed = target.reading, entry.written_url is not None
    takes_kind = reads_a_feed(target) and (is_unnamed or reading.kind is Kind.AUTO)
    if feed.reading.from_opml and takes_kind:
        reading = replace(reading, kind=Kind.FEED, from_opml=True)
    name = feed.name if is_unnamed else target.name
    group = target.group if entry.own_group else feed.group
    return entry._replace(target=replace(target, name=name, group=group, reading=reading))


def _renamed(mentions: list[Mention], longer_name: Callable[[Target, str], str]) -> list[Mention]:
    """Lengthen every generated name that clashes, the first too, so that order does not matter."""
    counts = Counter(mention.target.name for mention in mentions)

    def renamed(mention: Mention) -> Mention:
        if mention.written_url is None or counts[mention.target.name] == 1:
            return mention
        name = longer_name(mention.target, mention.written_url)
        return mention._replace(target=replace(mention.target, name=name))

    return [renamed(mention) for mention in mentions]


def _name_with_url(target: Target, written_url: str) -> str:
    if target.name == target.shown_url:
        return target.name
    return f"{target.name} - {one_line(target.shown_url, MAX_NAME_LENGTH // 2 - 20)}"


def _name_with_hash(target: Target, written_url: str) -> str:
    # Hash the URL as written, so that a new value for one of its variables keeps the name.
    return f"{target.name} ({short_hash(written_url + (target.access.identity_body or ''))})"


def _report_repeated_names(mentions: list[Mention], problems: Problems) -> None:
    first: dict[str, Mention] = {}
    for mention in mentions:
        if (other := first.setdefault(mention.target.name, mention)) is not mention:
            cause = f"duplicate name '{one_line(mention.target.name, 80)}': also at {other.place}"
            problems.add(mention.place, f"{cause}; give each target a `name` of its own")

"""Make targets from the entries of a `targets:` list, or from the feeds of a list file."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

from monitor.config.keys import http, scalars
from monitor.config.keys.urls import read_address
from monitor.config.problems import AlreadyReported
from monitor.config.targets.layers import Layer
from monitor.config.targets.lists import ListedFeed
from monitor.config.targets.prototypes import Prototypes
from monitor.config.targets.unique import Mention
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map, Node, Seq
from monitor.text import one_line

# The keys that often differ from one target to the next, with their readers. They are no part of a
# prototype, and are read without pydantic, which is what lets 100,000 targets load in seconds.
_UNSHARED_KEYS: Mapping[str, Callable[[object], object]] = {
    "name": scalars.label,
    "url": http.address,
    "group": lambda value: sys.intern(scalars.label(value)),
    "weight": scalars.weight,
    "rate": scalars.rate,
}


class TargetReader:
    """Reads the targets of one file, under the defaults in force there, into `mentions`."""

    def __init__(self, source: Source, defaults: Layer, mentions: list[Mention]) -> None:
        self._source = source
        self._file = str(source.path)
        self._prototypes = Prototypes(source, defaults)
        self._mentions = mentions

    def read_entries(self, entries: Seq) -> None:
        for entry, line in zip(entries, entries.lines, strict=True):
            if isinstance(entry, Map):
                self._read_mapping(entry, line)
            elif not isinstance(entry, str):
                self._source.report(line, "a target is a URL, or a mapping with a `url`")
            elif address := self._read_value("url", entry, line):
                target = self._prototypes.plain.target(address, {})
                self._mentions.append(Mention(target, self._file, line, entry))

    def read_feed(self, feed: ListedFeed) -> None:
        """A feed from OPML or a URL list. These are data: `${...}` in them is not filled in."""
        try:
            address = read_address(feed.url)
        except ValueError as error:
            if feed.in_opml:
                # Name the feed, because some exporters write the whole file on one line.
                title = f" (the feed '{one_line(feed.title, 60)}')" if feed.title else ""
                self._source.warn(feed.line, f"left out: {error}{title}")
            else:
                # A URL list has no end mark, so a bad line may mean a half-saved file.
                self._source.report(feed.line, str(error))
            return
        labels = {"name": _label(feed.title), "group": _label(feed.group)}
        prototype = self._prototypes.opml_feed if feed.in_opml else self._prototypes.plain
        target = prototype.target(address, {key: text for key, text in labels.items() if text})
        self._mentions.append(Mention(target, self._file, feed.line, feed.url, from_list=True))

    def _read_mapping(self, entry: Map, line: int) -> None:
        own = {}
        for (key, value), key_line in zip(entry.items(), entry.lines, strict=True):
            if key in _UNSHARED_KEYS:
                own[key] = self._read_value(key, value, key_line)
        prototype = self._prototypes.of_entry(entry, line, ignored=_UNSHARED_KEYS)
        if "url" not in own:
            self._source.report(line, "the target has no `url`")
        elif prototype and None not in own.values():
            address = own.pop("url")
            if address.authorization and prototype.own_credentials:
                self._source.report(line, http.TWO_CREDENTIALS)
            target = prototype.target(address, own)
            written_url = None if "name" in own else str(entry["url"])
            self._mentions.append(Mention(target, self._file, line, written_url, "group" in own))

    def _read_value(self, key: str, value: Node, line: int) -> Any:
        """The value of an unshared key, or None if it has a problem, which is reported."""
        try:
            if isinstance(value, str) and "${" in value:
                value = self._source.fill(value, line)
            return _UNSHARED_KEYS[key](value)
        except AlreadyReported:
            pass
        except ValueError as error:
            self._source.report(line, f"{key}: {error}")
        return None


def _label(text: str | None) -> str | None:
    """A listed feed's title or folder, made fit for a name or a group."""
    if text is None or "://" in text:  # many exporters use the URL as the title, secrets and all
        return None
    return " ".join(one_line(text, scalars.MAX_NAME_LENGTH // 2).split())

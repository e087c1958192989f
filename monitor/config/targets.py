"""Make targets from the entries of a `targets:` list, or from the feeds of a list file.

A pydantic model is built once for each distinct set of settings. The keys that differ from one
target to the next are read directly, which is what lets 100,000 targets load in seconds.
"""

import sys
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any

from monitor.config import http_scalars, scalars
from monitor.config.addresses import Address, read_address, spellings
from monitor.config.credentials import AUTHORIZATION, TWO_CREDENTIALS
from monitor.config.defaults import Layer, inherit
from monitor.config.problems import AlreadyReported, Place
from monitor.config.prototypes import Prototype, Prototypes
from monitor.config.unique import Mention, UniqueTargets
from monitor.config.url_lists import ListedFeed
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map, Node, Quoted, Seq
from monitor.target import Kind, Target
from monitor.text import one_line

_OWN_KEYS: Mapping[str, Callable[[object], object]] = {
    "name": scalars.label,
    "url": http_scalars.address,
    "group": scalars.label,
    "weight": scalars.weight,
    "rate": scalars.rate,
}


class TargetReader:
    """Reads the targets of one file, under the defaults in force there."""

    def __init__(
        self, source: Source, defaults: Layer, prototypes: Prototypes, targets: UniqueTargets
    ) -> None:
        self._source = source
        self._file = str(source.path)
        self._report = source.report
        self._defaults = defaults
        self._prototypes = prototypes
        self._targets = targets
        self._plain = prototypes.of(inherit(Layer(), defaults))
        self._known: dict[Hashable, Prototype | None] = {(): self._plain}

    def read_entries(self, entries: Seq) -> None:
        for entry, line in zip(entries, entries.lines, strict=True):
            if isinstance(entry, Map):
                self._read_mapping(entry, line)
            elif isinstance(entry, str):
                if address := self._read_value("url", entry, line):
                    target = self._target(address, self._plain, {})
                    self._targets.add(Mention(target, self._file, line, _written(entry, target)))
            else:
                self._report.problem(
                    Place(self._file, line), "a target is a URL, or a mapping with a `url`"
                )

    def read_feed(self, feed: ListedFeed) -> None:
        """A feed from OPML or a URL list. These are data: `${...}` in them is not filled in."""
        try:
            address = read_address(feed.url)
        except ValueError as error:
            # A URL list has no end mark, so there a bad line may mean a half-saved file.
            place = Place(self._file, feed.line)
            if feed.in_opml:
                # Exporters may write the whole file on one line, so the title is the better guide.
                title = f" (the feed '{one_line(feed.title, 60)}')" if feed.title else ""
                self._report.warn(place, f"left out: {error}{title}")
            else:
                self._report.problem(place, str(error))
            return
        labels = {"name": _tidy(feed.title), "group": _tidy(feed.group)}
        own = {key: label for key, label in labels.items() if label}
        target = self._target(address, self._opml_feed if feed.in_opml else self._plain, own)
        written = _written(feed.url, target)
        self._targets.add(Mention(target, self._file, feed.line, written, listed=True))

    @cached_property
    def _opml_feed(self) -> Prototype:
        if self._defaults.kind is not Kind.AUTO:
            return self._plain
        feed = Layer({"kind": Kind.FEED, "from_opml": True})
        return self._prototypes.of(inherit(feed, self._defaults))

    def _read_mapping(self, entry: Map, line: int) -> None:
        own, shared = {}, []
        for (key, value), key_line in zip(entry.items(), entry.lines, strict=True):
            if key in _OWN_KEYS:
                own[key] = self._read_value(key, value, key_line)
            else:
                shared.append((key, value if type(value) is str else _frozen(value)))
        settings = tuple(shared)
        if self._known.get(settings) is None:  # a mistake is reported wherever it is made
            with self._report.guarding(Place(self._file, line)):
                self._known[settings] = self._prototypes.read(
                    entry.without(_OWN_KEYS), line, self._source, self._defaults
                )
        prototype = self._known.get(settings)
        if "url" not in own:
            self._report.problem(Place(self._file, line), "the target has no `url`")
        elif prototype and None not in own.values():
            if own["url"].authorization and prototype.own_credentials:
                self._report.problem(Place(self._file, line), TWO_CREDENTIALS)
            target = self._target(own["url"], prototype, own)
            written = None if "name" in own else _written(str(entry["url"]), target)
            self._targets.add(Mention(target, self._file, line, written, "group" in own))

    def _read_value(self, key: str, value: Node, line: int) -> Any:
        try:
            if isinstance(value, str) and "${" in value:
                value = self._source.fill(value, line)
            return _OWN_KEYS[key](value)
        except AlreadyReported:
            pass
        except ValueError as error:
            self._report.problem(Place(self._file, line), f"{key}: {error}")
        return None

    def _target(self, address: Address, prototype: Prototype, own: Mapping[str, Any]) -> Target:
        if address.authorization:
            login = Layer(headers={AUTHORIZATION: address.authorization})
            prototype = self._prototypes.of(login.over(prototype.layer))
        shared = prototype.target
        if address.fragment and shared.access.render:
            address = address.with_fragment()
        secrets = shared.secrets + address.secrets
        # By position, as `dataclasses.replace` would double the time of a large load.
        return Target(
            own.get("name") or address.shown,
            address.url,
            address.shown,
            sys.intern(address.host),
            sys.intern(own.get("group", shared.group)),
            own.get("weight", shared.weight),
            own.get("rate", shared.rate),
            shared.min_interval,
            shared.max_interval,
            shared.access,
            shared.reading,
            spellings(secrets) if secrets else (),
            address.identity,
            shared.paused,
            shared.match,
            shared.exclude,
            shared.remind,
        )


def _written(url: str, target: Target) -> str:
    """The URL as the file has it: the target's own string when they are equal, to save memory."""
    return target.url if url == target.url else url


def _tidy(label: str | None) -> str | None:
    # Many exporters use the URL as the title, secrets and all.
    if label is None or "://" in label:
        return None
    return " ".join(one_line(label, scalars.MAX_NAME_LENGTH // 2).split())


def _frozen(node: Node) -> Hashable:
    if isinstance(node, Map):
        return (Map, *((key, _frozen(value)) for key, value in node.items()))
    if isinstance(node, Seq):
        return (Seq, *map(_frozen, node))
    return (Quoted, node) if isinstance(node, Quoted) else node

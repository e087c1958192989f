"""Read the targets of the main file and of everything that it includes."""

import glob
import os
import re
import sys
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from monitor.config.keys import http, scalars
from monitor.config.keys.models import Included
from monitor.config.keys.urls import Address, read_address
from monitor.config.keys.validation import validate
from monitor.config.problems import AlreadyReported, Problems
from monitor.config.targets.defaults import read_defaults
from monitor.config.targets.layers import Layer, inherit, read_layer, report_key_problems
from monitor.config.targets.lists import ListedFeed, feeds_in, is_opml
from monitor.config.targets.prototypes import Prototype, target_problems
from monitor.config.targets.unique import Mention
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map, Node, Quoted, Seq, one_or_many, parse_yaml, read_file
from monitor.target import DEFAULTS, Kind, Target
from monitor.text import one_line

MAX_INCLUDE_DEPTH = 16
_YAML_START = re.compile(r"^(?:targets:|- )", re.MULTILINE)
_NO_KEYS, _NO_SETTINGS = Map(), Layer()
_NO_KEYS.lines = []
_BACKUP_SUFFIXES = ("~", ".bak", ".swp", ".tmp", ".orig")
# The keys that often differ from one target to the next, with their readers. They are no part of a
# prototype, and are read without pydantic, which is what lets 100,000 targets load in seconds.
_UNSHARED_KEYS: Mapping[str, Callable[[object], object]] = {
    "name": scalars.label,
    "url": http.address,
    "group": lambda value: sys.intern(scalars.label(value)),
    "weight": scalars.weight,
    "rate": scalars.rate,
}


class TargetCollector:
    """Walks the files, each of them once, and gathers their targets in `mentions`."""

    def __init__(self, problems: Problems, groups: Mapping[str, Layer]) -> None:
        self.mentions: list[Mention] = []
        self._problems = problems
        self._reader = partial(TargetReader, groups=groups, mentions=self.mentions)
        # Both hold real paths, so that a symlink does not hide a repeat.
        self._chain: list[str] = []  # the file being read, and those that include it
        self._visited: set[str] = set()

    def collect(self, root: Map, source: Source, defaults: Layer) -> None:
        """Read `targets` and `include` of one file, whose own `defaults` are in `defaults`."""
        self._chain.append(os.path.realpath(source.path))
        self._visited.add(self._chain[-1])
        if "targets" not in root and "include" not in root:
            source.report(1, "the file has no `targets` and no `include`")
        if isinstance(entries := root.get("targets"), Seq):
            self._reader(source, defaults).read_entries(entries)
        elif "targets" in root:
            cause = "expected a list, each entry after `- ` (for none, write `targets: []`)"
            source.report(root.line_of("targets"), f"targets: {cause}")
        if "include" in root:
            for name, line in one_or_many(root["include"], root.line_of("include")):
                self._include(source.fill(name, line), line, source, defaults)
        self._chain.pop()

    def _include(self, name: Node, line: int, source: Source, defaults: Layer) -> None:
        paths: list[Path] = []
        with self._problems.catching(source.at(line), "include"):
            paths = self._paths(scalars.trimmed(name), source)
        for path in paths:
            self._problems.depend_on(path)
            if (real := os.path.realpath(path)) not in self._visited:
                self._visited.add(real)
                included = Source(path, source.environ, self._problems)
                with self._problems.catching_all(included.at(1)):
                    self._read_file(included, defaults)

    def _paths(self, name: str, source: Source) -> list[Path]:
        if "://" in name:
            raise ValueError("takes files, not URLs: download the list first")
        if len(self._chain) > MAX_INCLUDE_DEPTH:
            raise ValueError(f"nested deeper than the limit of {MAX_INCLUDE_DEPTH} files")
        path = source.resolve(name)
        if re.search(r"[*?[]", name) and not os.path.isfile(path):
            folder, pattern = source.path.parent, os.path.expanduser(name)
            absolute_pattern = os.path.join(glob.escape(str(folder.absolute())), pattern)
            self._problems.patterns[absolute_pattern] = None
            found = sorted(glob.glob(pattern, root_dir=folder, recursive=True))
            return [folder / each for each in found if _is_wanted(folder / each)]
        if os.path.realpath(path) in self._chain:
            raise ValueError(f"a cycle: {path} is this file, or includes it")
        if os.path.isdir(path):
            raise ValueError(f"{path} is a folder: write {name.rstrip('/')}/*.yml")
        if not os.path.isfile(path):
            self._problems.depend_on(path)
            raise ValueError(f"there is no file {path}")
        return [path]

    def _read_file(self, source: Source, defaults: Layer) -> None:
        text = read_file(source.path, self._problems)
        if text is None:
            return
        named_yaml = source.path.suffix.lower() in (".yml", ".yaml", ".json")
        if not named_yaml and (is_opml(text) or not _YAML_START.search(text)):
            reader = self._reader(source, defaults)
            for feed in feeds_in(text, str(source.path), self._problems):
                reader.read_feed(feed)
            return
        root = parse_yaml(text, str(source.path), self._problems)
        if isinstance(root, Seq):
            self._reader(source, defaults).read_entries(root)
        elif isinstance(root, Map):
            validate(Included, other_settings(root), 1, source)  # reports any other key as unknown
            self.collect(root, source, read_defaults(root, source, defaults))
        elif root is not None:
            source.report(1, "expected `targets:`, or a list of targets")


class TargetReader:
    """Reads the targets of one file, under the defaults in force there, into `mentions`."""

    def __init__(
        self, source: Source, defaults: Layer, groups: Mapping[str, Layer], mentions: list[Mention]
    ) -> None:
        self._source = source
        self._file = str(source.path)
        self._defaults = defaults
        self._default_group = defaults.values.get("group", DEFAULTS["group"])
        self._groups = groups
        self._mentions = mentions
        self._prototypes: dict[Hashable, Prototype] = {}  # by their group's settings and their own

    def read_entries(self, entries: Seq) -> None:
        for entry, line in zip(entries, entries.lines, strict=True):
            if isinstance(entry, Map):
                self._read_mapping(entry, line)
            elif not isinstance(entry, str):
                self._source.report(line, "a target is a URL, or a mapping with a `url`")
            elif address := self._read_value("url", entry, line):
                self._add_entry(_NO_KEYS, line, address, {}, entry)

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
        prototype = self._listed_prototype(labels["group"] or self._default_group, feed.in_opml)
        target = prototype.target(address, {key: text for key, text in labels.items() if text})
        self._mentions.append(Mention(target, self._file, feed.line, feed.url, from_list=True))

    def _listed_prototype(self, group_name: str, in_opml: bool) -> Prototype:
        """An entry of OPML is a feed, unless its group or the defaults state a kind."""
        group = self._groups.get(group_name, _NO_SETTINGS)
        if (key := (id(group), in_opml)) not in self._prototypes:
            is_feed = in_opml and group.over(self._defaults).kind is Kind.AUTO
            own = Layer({"kind": Kind.FEED, "from_opml": True} if is_feed else {})
            self._prototypes[key] = Prototype(inherit(own, group, self._defaults))
        return self._prototypes[key]

    def _read_mapping(self, entry: Map, line: int) -> None:
        own = {}
        for (key, value), key_line in zip(entry.items(), entry.lines, strict=True):
            if key in _UNSHARED_KEYS:
                own[key] = self._read_value(key, value, key_line)
        if own.get("url") and None not in own.values():
            written_url = None if "name" in own else str(entry["url"])
            self._add_entry(entry, line, own.pop("url"), own, written_url)
            return
        self._prototype_of(entry, line, self._default_group)  # to report its other problems too
        if "url" not in own:
            self._source.report(line, "the target has no `url`")

    def _add_entry(
        self, entry: Map, line: int, address: Address, own: dict[str, Any], written_url: str | None
    ) -> None:
        def in_group(group: str) -> Target | None:
            prototype = self._prototype_of(entry, line, group)
            if prototype and address.authorization and prototype.own_credentials:
                self._source.report(line, http.TWO_CREDENTIALS)
            return prototype.target(address, own) if prototype else None

        if target := in_group(own.get("group", self._default_group)):
            regroup = in_group if self._groups else None  # it would keep the file's tree in memory
            mention = Mention(target, self._file, line, written_url, "group" in own, False, regroup)
            self._mentions.append(mention)

    def _prototype_of(self, entry: Map, line: int, group_name: str) -> Prototype | None:
        """None if the settings have problems. That is not cached, so each entry reports its own."""
        group = self._groups.get(group_name, _NO_SETTINGS)
        shared = [(key, _hashable(entry[key])) for key in entry if key not in _UNSHARED_KEYS]
        if known := self._prototypes.get(key := (id(group), *shared)):
            return known
        node, source = entry.without(_UNSHARED_KEYS), self._source
        with source.problems.catching_all(source.at(line)):
            if own := read_layer(node, line, source) if shared else _NO_SETTINGS:
                layer = inherit(own, group, self._defaults)
                login = own.headers.get(http.AUTHORIZATION)
                prototype = Prototype(layer, own_credentials=bool(login and login.value))
                # Inherited settings alone were checked where they are written.
                problems = target_problems(prototype.template, layer.values, own) if shared else []
                if not report_key_problems(problems, node, line, source):
                    self._prototypes[key] = prototype
        return self._prototypes.get(key)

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


def other_settings(root: Map) -> Map:
    """The keys that a `TargetCollector` does not read, except the `x-` keys that hold anchors."""
    return root.without({*Included.model_fields, *(key for key in root if key.startswith("x-"))})


def _is_wanted(path: Path) -> bool:
    """Whether to read a glob's match. A broken symlink is read, so that it gives an error."""
    is_file = os.path.isfile(path) or not os.path.exists(path)
    return is_file and not path.name.endswith(_BACKUP_SUFFIXES)


def _label(text: str | None) -> str | None:
    """A listed feed's title or folder, made fit for a name or a group."""
    if text is None or "://" in text:  # many exporters use the URL as the title, secrets and all
        return None
    return " ".join(one_line(text, scalars.MAX_NAME_LENGTH // 2).split())


def _hashable(node: Node) -> Hashable:
    """Equal for nodes that mean the same."""
    if isinstance(node, Map):
        return (Map, *((key, _hashable(value)) for key, value in node.items()))
    if isinstance(node, Seq):
        return (Seq, *map(_hashable, node))
    return (Quoted, node) if isinstance(node, Quoted) else node

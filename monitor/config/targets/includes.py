"""Collect the targets of the main file and of everything that it includes."""

import glob
import os
import re
from pathlib import Path

from monitor.config.keys import scalars
from monitor.config.keys.models import Included
from monitor.config.keys.validation import validate
from monitor.config.problems import Problems
from monitor.config.targets.layers import Layer, read_layer, report_key_problems, usable_defaults
from monitor.config.targets.lists import feeds_in, is_opml
from monitor.config.targets.prototypes import unworkable_settings, with_layer
from monitor.config.targets.reader import TargetReader
from monitor.config.targets.unique import Mention
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map, Node, Seq, one_or_many, parse_yaml, read_file
from monitor.target import Kind

MAX_INCLUDE_DEPTH = 16
_YAML_SUFFIXES = (".yml", ".yaml", ".json")
_YAML_START = re.compile(r"^(?:targets:|- )", re.MULTILINE)
_BACKUP_SUFFIXES = ("~", ".bak", ".swp", ".tmp", ".orig")


class TargetCollector:
    """Walks the files, each of them once, and gathers their targets in `mentions`."""

    def __init__(self, problems: Problems) -> None:
        self.mentions: list[Mention] = []
        self._problems = problems
        # Both hold real paths, so that a symlink does not hide a repeat.
        self._chain: list[str] = []  # the file being read, and those that include it
        self._visited: set[str] = set()

    def collect(self, root: Map, source: Source, defaults: Layer) -> None:
        """Read `defaults`, `targets` and `include` of one file."""
        self._chain.append(os.path.realpath(source.path))
        self._visited.add(self._chain[-1])
        if root.get("defaults") is not None:
            line = root.line_of("defaults")
            with self._problems.catching_all(source.at(line)):
                defaults = _read_defaults(root["defaults"], line, source, defaults)
        if "targets" not in root and "include" not in root:
            source.report(1, "the file has no `targets` and no `include`")
        if isinstance(entries := root.get("targets"), Seq):
            TargetReader(source, defaults, self.mentions).read_entries(entries)
        elif "targets" in root:
            source.report(
                root.line_of("targets"),
                "targets: expected a list, each entry after `- ` (for none, write `targets: []`)",
            )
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
        """The files that one entry of `include` names."""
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
        if _is_yaml(source.path, text):
            self._read_yaml(parse_yaml(text, str(source.path), self._problems), source, defaults)
        else:
            reader = TargetReader(source, defaults, self.mentions)
            for feed in feeds_in(text, str(source.path), self._problems):
                reader.read_feed(feed)

    def _read_yaml(self, root: Node, source: Source, defaults: Layer) -> None:
        if isinstance(root, Seq):
            TargetReader(source, defaults, self.mentions).read_entries(root)
        elif isinstance(root, Map):
            validate(Included, other_settings(root), 1, source)  # reports any other key as unknown
            self.collect(root, source, defaults)
        elif root is not None:
            source.report(1, "expected `targets:`, or a list of targets")


def other_settings(root: Map) -> Map:
    """The keys that a `TargetCollector` does not read, except the `x-` keys that hold anchors."""
    return root.without({*Included.model_fields, *(key for key in root if key.startswith("x-"))})


def _read_defaults(node: Node, line: int, source: Source, inherited: Layer) -> Layer:
    """A `defaults` section over the inherited defaults, or those alone if it has problems."""
    own = read_layer(node, line, source, "defaults")
    if own is None:
        return inherited
    layer = own.over(inherited)
    if "confirmations" in own.values and layer.kind not in (Kind.AUTO, Kind.HEALTH):
        cause = "defaults.confirmations reaches only health targets: give it on each other one"
        source.warn(line, cause)
    usable = usable_defaults(layer, layer.kind)
    problems = unworkable_settings(with_layer(Layer(usable)), usable)
    return inherited if report_key_problems(problems, node, line, source, "defaults") else layer


def _is_wanted(path: Path) -> bool:
    """Whether to read a glob's match. A broken symlink is read, so that it gives an error."""
    is_file = os.path.isfile(path) or not os.path.exists(path)
    return is_file and not path.name.endswith(_BACKUP_SUFFIXES)


def _is_yaml(path: Path, text: str) -> bool:
    if path.suffix.lower() in _YAML_SUFFIXES:
        return True
    return not is_opml(text) and _YAML_START.search(text) is not None

"""Collect the targets of the main file and of everything that it includes."""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path

from monitor.config import scalars
from monitor.config.defaults import Layer, usable
from monitor.config.models import Included
from monitor.config.opml import is_opml, parse_opml
from monitor.config.problems import Place, Report
from monitor.config.prototypes import Prototypes
from monitor.config.target_settings import read_layer, report_faults
from monitor.config.targets import TargetReader
from monitor.config.unique import UniqueTargets
from monitor.config.url_lists import ListedFeed, parse_url_list
from monitor.config.validation import validate
from monitor.config.variables import Source
from monitor.config.yaml_tree import Map, Node, Seq, parse_yaml, read_file
from monitor.target import Kind

MAX_INCLUDE_DEPTH = 16
_YAML_SUFFIXES = (".yml", ".yaml", ".json")
_YAML_START = re.compile(r"^(?:targets:|- )", re.MULTILINE)
_LEFTOVERS = ("~", ".bak", ".swp", ".tmp", ".orig")


class TargetCollector:
    def __init__(self, report: Report) -> None:
        self.targets = UniqueTargets(report)
        self._report = report
        self._prototypes = Prototypes()
        self._open: list[str] = []  # the chain of includes, as real paths
        self._read: set[str] = set()

    def collect(self, root: Map, source: Source, defaults: Layer) -> None:
        """Read `defaults`, `targets` and `include` of one file."""
        self._open.append(os.path.realpath(source.path))
        self._read.add(self._open[-1])
        if root.get("defaults") is not None:
            line = root.line_of("defaults")
            with self._report.guarding(source.at(line)):
                defaults = self._defaults(root["defaults"], line, source, defaults)
        if "targets" not in root and "include" not in root:
            self._report.problem(source.at(1), "the file has no `targets` and no `include`")
        if isinstance(entries := root.get("targets"), Seq):
            TargetReader(source, defaults, self._prototypes, self.targets).read_entries(entries)
        elif "targets" in root:
            self._report.problem(
                source.at(root.line_of("targets")),
                "targets: expected a list, each entry after `- ` (for none, write `targets: []`)",
            )
        if "include" in root:
            for name, line in _entries(root["include"], root.line_of("include")):
                self._include(source.fill(name, line), source.at(line), source, defaults)
        self._open.pop()

    def _defaults(self, node: Node, line: int, source: Source, inherited: Layer) -> Layer:
        own = read_layer(node, line, source, "defaults")
        if own is None:
            return inherited
        layer = own.over(inherited)
        if "confirmations" in own.values and layer.kind not in (Kind.AUTO, Kind.HEALTH):
            cause = "defaults.confirmations reaches only health targets: give it on each other one"
            self._report.warn(source.at(line), cause)
        faults = self._prototypes.faults(Layer(usable(layer, layer.kind)))
        return inherited if report_faults(faults, node, line, source, "defaults") else layer

    def _include(self, name: Node, place: Place, source: Source, defaults: Layer) -> None:
        paths: list[Path] = []
        with self._report.catching(place, "include"):
            paths = self._expand(scalars.trimmed(name), source)
        for path in paths:
            self._report.depend_on(path)
            if (real := os.path.realpath(path)) not in self._read:
                self._read.add(real)
                with self._report.guarding(Place(str(path), 1)):
                    self._read_file(Source(path, source.environ, self._report), defaults)

    def _expand(self, name: str, source: Source) -> list[Path]:
        if "://" in name:
            raise ValueError("takes files, not URLs: download the list first")
        if len(self._open) > MAX_INCLUDE_DEPTH:
            raise ValueError(f"nested deeper than the limit of {MAX_INCLUDE_DEPTH} files")
        path = source.resolve(name)
        if re.search(r"[*?[]", name) and not os.path.isfile(path):
            folder = glob.escape(str(source.path.parent.absolute()))
            self._report.patterns[os.path.join(folder, os.path.expanduser(name))] = None
            found = glob.glob(os.path.expanduser(name), root_dir=source.path.parent, recursive=True)
            paths = [source.path.parent / each for each in sorted(found)]
            return [path for path in paths if _is_wanted(path)]
        if os.path.realpath(path) in self._open:
            raise ValueError(f"a cycle: {path} is this file, or includes it")
        if os.path.isdir(path):
            raise ValueError(f"{path} is a folder: write {name.rstrip('/')}/*.yml")
        if not os.path.isfile(path):
            self._report.depend_on(path)
            raise ValueError(f"there is no file {path}")
        return [path]

    def _read_file(self, source: Source, defaults: Layer) -> None:
        text = read_file(source.path, self._report)
        if text is None:
            return
        if source.path.suffix.lower() in _YAML_SUFFIXES or _is_yaml(text):
            self._read_yaml(parse_yaml(text, str(source.path), self._report), source, defaults)
        else:
            reader = TargetReader(source, defaults, self._prototypes, self.targets)
            for feed in feeds_in(text, str(source.path), self._report):
                reader.read_feed(feed)

    def _read_yaml(self, root: Node, source: Source, defaults: Layer) -> None:
        if isinstance(root, Seq):
            TargetReader(source, defaults, self._prototypes, self.targets).read_entries(root)
        elif isinstance(root, Map):
            validate(Included, other_settings(root), 1, source)
            self.collect(root, source, defaults)
        elif root is not None:
            self._report.problem(source.at(1), "expected `targets:`, or a list of targets")


def other_settings(root: Map) -> Map:
    """What a `TargetCollector` does not read. Keys that start with `x-` only hold anchors."""
    return root.without({*Included.model_fields, *(key for key in root if key.startswith("x-"))})


def feeds_in(text: str, file: str, report: Report) -> list[ListedFeed]:
    """The feeds of OPML or a URL list. A file with none is an error: it may be half saved."""
    problems = len(report.problems)
    parse = parse_opml if is_opml(text) or file.lower().endswith(".opml") else parse_url_list
    feeds = list(parse(text, file, report)) if text.strip() else []
    if not feeds and len(report.problems) == problems:
        report.problem(
            Place(file, 1), "the file lists no feeds" if text.strip() else "the file is empty"
        )
    return feeds


def _is_wanted(path: Path) -> bool:
    """A broken symlink is kept so that it is reported: skipping it would drop its targets."""
    is_file = os.path.isfile(path) or not os.path.exists(path)
    return is_file and not path.name.endswith(_LEFTOVERS)


def _is_yaml(text: str) -> bool:
    return not is_opml(text) and _YAML_START.search(text) is not None


def _entries(node: Node, line: int) -> Iterator[tuple[Node, int]]:
    return zip(node, node.lines, strict=True) if isinstance(node, Seq) else iter([(node, line)])

"""Parse YAML into mappings, lists and text, with the line of everything in it.

A scalar stays text until the setting that owns it reads it, so `name: no` and `name: 1.10` mean
what they say. The tree is built from libyaml's events: PyYAML's own loader takes three times the
time and memory at 100,000 targets, keeps no lines, and cannot stop early at a limit.
"""

import os
import re
import sys
from array import array
from collections.abc import Collection, Iterable, MutableSequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import yaml

from monitor.config.problems import Place, Problems
from monitor.text import one_line
from monitor.textfile import FileError, read_text

MAX_FILE_SIZE = 128 * 2**20
MAX_DEPTH = 32
MAX_ALIASED = 5_000_000  # values that the aliases of one file may stand for

_TOO_DEEP = f"nesting deeper than the limit of {MAX_DEPTH}"
Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = frozenset({"", "~", "null", "Null", "NULL"})
_HARMLESS_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")
}
_LOOKS_TYPED = re.compile(r"-?[0-9]|(?:true|false)\Z", re.IGNORECASE)
_NOT_YAML = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")

_UNSPACED_KEY = r"^[ -]*+\w++:[^ \t/]"
# Hints for a syntax error, by what its line matches. The line is not shown: it may hold a secret.
_HINTS = (
    (r"^(<{7}|={7}|>{7})", "this is the marker of a merge conflict"),
    (r"^ *(- *)?\t", "indent with spaces, not tabs"),
    ("[\xa0\u2000-\u200b\u3000]", "the line has a no-break or other unusual space"),
    ("[“”‘’]", "the line has curly quotes"),
    (r"[\[{].*\$\{", 'inside [...] or {...}, put "${VARIABLE}" in quotes'),
    (r'".*\\', "a value with backslashes goes in 'single quotes'"),
    (r":\s+[^\s\"'].*:(\s|$)|:\s+[@`%*\[{]", "this value may need quotes"),
    (_UNSPACED_KEY, "a space must follow the colon"),
)


class Map(dict[str, "Node"]):
    __slots__ = ("lines",)
    lines: MutableSequence[int]  # of each key, in order

    def line_of(self, key: str) -> int:
        return self.lines[list(self).index(key)]

    def without(self, keys: Collection[str]) -> "Map":
        result = Map((key, value) for key, value in self.items() if key not in keys)
        result.lines = [line for key, line in zip(self, self.lines, strict=True) if key not in keys]
        return result


class Seq(list["Node"]):
    __slots__ = ("lines",)
    lines: MutableSequence[int]


class Quoted(str):
    """Text such as "10" or "true", which a JSON body must not take for a number or a boolean."""

    __slots__ = ()


Node: TypeAlias = Map | Seq | str | None


def one_or_many(node: Node, line: int) -> Iterable[tuple[Node, int]]:
    """The entries of a list, or else the node itself, each with its line."""
    return zip(node, node.lines, strict=True) if isinstance(node, Seq) else [(node, line)]


def read_main_file(path: Path, problems: Problems) -> Map:
    """The top mapping of the main file. Raises a ConfigError if there is none."""
    if not os.path.lexists(path):
        problems.depend_on(path)
        problems.add(Place(str(path)), "no such file; `monitor init` writes one")
    elif (text := read_file(path, problems)) is not None:
        root = parse_yaml(text, str(path), problems)
        if isinstance(root, Map):
            return root
        if root is not None:
            problems.add(Place(str(path), 1), "expected `key: value` lines, such as `targets:`")
    raise problems.as_error()


def read_file(path: Path, problems: Problems) -> str | None:
    """The text of a config file or an include. None if it cannot be read, which is reported."""
    problems.depend_on(path)
    try:
        return read_text(path, MAX_FILE_SIZE)
    except FileError as error:
        problems.add(Place(error.file, error.line), error.cause)
        return None


def parse_yaml(text: str, file: str, problems: Problems) -> Node:
    """The file's one document. None when it is empty or broken, which is then reported."""
    try:
        if control := _NOT_YAML.search(text):
            line = text.count("\n", 0, control.start()) + 1
            raise _BadYaml(line, f"a control character (U+{ord(control[0]):04X})")
        return _Builder(text, file, problems).document()
    except yaml.MarkedYAMLError as error:
        line, cause = _explain(error, text)
        if "nesting depth" in cause:  # libyaml reads ahead, and may meet its own limit first
            cause = _TOO_DEEP
    except _BadYaml as error:
        line, cause = error.args
    problems.add(Place(file, line), cause)
    return None


def shown_key(key: str) -> str:
    """A key to quote in a message. It is cut at punctuation, as `password:abc` is one key too."""
    word = re.split(r"[:=@?/ ]", key, maxsplit=1)[0]
    return f"'{one_line(word, 40)}{'' if word == key else '…'}'"


class _BadYaml(Exception):
    """The rest of the file cannot be understood. The arguments are the line and the cause."""


class _Anchor(NamedTuple):
    node: Node
    size: int  # values in it, with its own aliases expanded
    height: int  # its levels of nesting


class _Builder:
    """Builds the tree from the parser's events, within the limits on depth and on aliases."""

    def __init__(self, text: str, file: str, problems: Problems) -> None:
        self._next: Any = Parser(text).get_event
        self._file = file
        self._problems = problems
        self._anchors: dict[str, _Anchor] = {}
        self._values = 0  # so far, with aliases expanded
        self._aliased = 0  # how many of those came from aliases
        self._deepest = 0  # within the anchor being read, or else the whole file

    def document(self) -> Node:
        root = None
        while not isinstance(event := self._next(), yaml.StreamEndEvent):
            if isinstance(event, yaml.NodeEvent) and (node := self._node(event, 0)) is not None:
                if root is not None:
                    raise _BadYaml(_line(event), "a second YAML document: remove the `---`")
                root = node
        if root is None:
            raise _BadYaml(1, "the file is empty (for no targets, write `targets: []`)")
        return root

    def _node(self, event: Any, depth: int) -> Node:
        if event.anchor is not None:
            is_alias = type(event) is yaml.AliasEvent
            return self._alias(event, depth) if is_alias else self._anchored(event, depth)
        self._values += 1
        if event.tag not in _HARMLESS_TAGS:
            raise _BadYaml(_line(event), "YAML tags are not read: quote text that starts with !")
        if type(event) is yaml.ScalarEvent:
            text: str = event.value
            if event.style or event.tag == "tag:yaml.org,2002:str":
                return Quoted(text) if _LOOKS_TYPED.match(text) else text
            return None if text in _NULLS else text
        self._note_depth(depth + 1, event)
        if type(event) is yaml.MappingStartEvent:
            return self._mapping(depth + 1)
        return self._sequence(depth + 1)

    def _sequence(self, depth: int) -> Seq:
        result = Seq()
        result.lines = array("I")
        while type(event := self._next()) is not yaml.SequenceEndEvent:
            result.lines.append(_line(event))
            result.append(self._node(event, depth))
        return result

    def _mapping(self, depth: int) -> Map:
        result = Map()
        result.lines = array("I")  # half the memory of a list of numbers
        merged: list[tuple[int, Node]] = []
        while type(event := self._next()) is not yaml.MappingEndEvent:
            line, key = event.start_mark.line + 1, self._node(event, depth)
            if not isinstance(key, str):
                raise _BadYaml(line, "put a value that starts with {{ in 'quotes'; a key is text")
            value = self._node(self._next(), depth)
            if key == "<<":
                merged += [(line, each) for each, _ in one_or_many(value, line)]
            elif key in result:
                cause = f"duplicate key {shown_key(key)}: also on line {result.line_of(key)}"
                self._problems.add(Place(self._file, line), cause)
            else:
                result[sys.intern(str(key))] = value  # all targets share their keys' strings
                result.lines.append(line)
        for line, source in merged:
            _merge(source, result, line)
        return result

    def _anchored(self, event: Any, depth: int) -> Node:
        name, event.anchor = event.anchor, None
        values, deepest, self._deepest = self._values, self._deepest, depth
        node = self._node(event, depth)
        self._anchors[name] = _Anchor(node, self._values - values, self._deepest - depth)
        self._deepest = max(deepest, self._deepest)
        return node

    def _alias(self, event: Any, depth: int) -> Node:
        anchor = self._anchors.get(event.anchor)
        if anchor is None:
            cause = "an alias with no finished anchor before it: quote text that starts with *"
            raise _BadYaml(_line(event), cause)
        self._values += anchor.size
        self._aliased += anchor.size
        if self._aliased > MAX_ALIASED:
            cause = f"aliases expand to more than the limit of {MAX_ALIASED:,} values"
            raise _BadYaml(_line(event), cause)
        self._note_depth(depth + anchor.height, event)
        return anchor.node

    def _note_depth(self, depth: int, event: Any) -> None:
        if depth > self._deepest:
            if depth > MAX_DEPTH:
                raise _BadYaml(_line(event), _TOO_DEEP)
            self._deepest = depth


def _merge(source: Node, result: Map, line: int) -> None:
    """Apply `<<`: add the keys of `source` that `result` does not have."""
    if not isinstance(source, Map):
        raise _BadYaml(line, "`<<` takes a mapping, or a list of them")
    for (key, value), source_line in zip(source.items(), source.lines, strict=True):
        if key not in result:
            result[key] = value
            result.lines.append(source_line)


def _line(event: Any) -> int:
    line: int = event.start_mark.line
    return line + 1


def _explain(error: yaml.MarkedYAMLError, text: str) -> tuple[int, str]:
    """The line at fault in a syntax error, and a cause that says what to do."""
    lines = text.removesuffix("\n").split("\n")
    found, began = (
        min(mark.line + 1, len(lines)) if mark else 0
        for mark in (error.problem_mark, error.context_mark)
    )
    context = error.context or ""
    if began and "simple key" in context:
        found = began  # the parser notices a missing colon only on a later line
    cause = f"invalid YAML: {error.problem}"
    if began not in (0, found):
        cause += f" ({context} that starts on line {began})"
    above, line = lines[found - 2] if found > 1 else "", lines[found - 1]
    if "mapping values" in cause and re.match(_UNSPACED_KEY, above):
        return found - 1, "invalid YAML: an ordinary space must follow the colon"
    if re.match(r" *- +[\"']?(https?|feed)://", above) and re.match(r" +\w+:", line):
        cause = "a target with more keys needs `url:` before its address: `- url: https://...`"
        return found - 1, cause
    hint = next((hint for sign, hint in _HINTS if re.search(sign, line[:500])), None)
    if hint is None and "block" in context:
        hint = "check the indentation"
    return max(found, 1), f"{cause}; {hint}" if hint else cause

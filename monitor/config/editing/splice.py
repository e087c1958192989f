"""Add an entry to `targets` in a config's text, and change no other character.

YAML libraries that keep comments still re-indent and re-quote the rest of the file. So the parser
only says where the list ends, and the result is parsed again to prove that nothing else changed.
"""

import json
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import yaml

from monitor.config.problems import Problems
from monitor.config.yaml_tree import Map, Parser, parse_yaml
from monitor.errors import UsageError
from monitor.text import one_line
from monitor.textfile import clean_text

# Where a line starts, as the parser counts lines: after any line end and byte-order mark.
_LINE_START = re.compile("\\A\ufeff*|(?<=\n)\ufeff?|(?<=\r)(?!\n)|(?<=[\u2028\u2029])")
_OPENS = (yaml.MappingStartEvent, yaml.SequenceStartEvent)
_CLOSES = (yaml.MappingEndEvent, yaml.SequenceEndEvent)


class _Span(NamedTuple):
    """A node of the YAML, and where it is in the text."""

    event: Any  # the parser's event that starts it
    children: list["_Span"]
    end: Any  # the parser's mark after its last character, not counting comments

    @property
    def is_flow(self) -> bool:
        return isinstance(self.event, _OPENS) and bool(self.event.flow_style)


def with_target(text: str, entry: Mapping[str, object], comment: str = "") -> str:
    """`text` is as saved, with its own line ends. It must be empty, or a mapping in valid YAML."""
    edited = _Editor(text, entry, one_line(comment, 60)).add()
    before = _tree(text)
    entries = before.get("targets")
    added = _tree(f"targets:\n{_block_entry(entry)}")["targets"] or ()
    if _tree(edited) == {**before, "targets": [*(entries or ()), *added]}:
        return edited
    raise UsageError(f"cannot add to `targets` as it is written; add this:\n{_block_entry(entry)}")


def _block_entry(entry: Mapping[str, object]) -> str:
    return yaml.safe_dump([dict(entry)], allow_unicode=True, sort_keys=False, width=math.inf)


class _Editor:
    """Inserts one entry in the style of the list: block (`- url: ...`) or flow (`[{...}]`)."""

    def __init__(self, text: str, entry: Mapping[str, object], comment: str) -> None:
        self._text = text
        self._line_starts = [match.end() for match in _LINE_START.finditer(text)]
        self._newline = match[0] if (match := re.search("\r\n|\r|\n", text)) else "\n"
        self._flow = json.dumps(entry, ensure_ascii=False)  # valid in YAML and in JSON
        self._block = _block_entry(entry).splitlines()
        if comment:
            self._block[0] += f"    # {comment}"

    def add(self) -> str:
        root = _root(clean_text(self._text))
        if root is None:
            return self._insert_lines(len(self._line_starts), ["targets:", *self._indented(2)])
        for key, value in zip(root.children[::2], root.children[1::2], strict=False):
            if getattr(key.event, "value", None) == "targets":
                return self._to_list(key, value, root)
        if root.is_flow:
            pair = f'"targets": [{self._flow}]' + (", " if root.children else "")
            return self._insert(self._offset(root.event.end_mark), pair)
        indent = root.children[0].event.start_mark.column if root.children else 0
        lines = ["", " " * indent + "targets:", *self._indented(indent + 2)]
        return self._insert_lines(self._line_after(root.end, indent), lines)

    def _to_list(self, key: _Span, value: _Span, root: _Span) -> str:
        if value.is_flow and (value.children or root.is_flow):
            return self._to_flow_list(value)
        if value.children:
            indent = self._dash_column(value.children[0].event.start_mark.line)
            return self._insert_lines(self._line_after(value.end, indent), self._indented(indent))
        # The list is empty or has no value yet. Remove the `[]` or `null`, unless it has a comment.
        start, end = self._offset(value.event.start_mark), self._offset(value.end)
        lines = self._indented(key.event.start_mark.column + 2)
        text = self._insert_lines(value.end.line + 1, lines)
        return text if "#" in text[start:end] else text[:start].rstrip(" ") + text[end:]

    def _to_flow_list(self, entries: _Span) -> str:
        if not entries.children:
            return self._insert(self._offset(entries.event.end_mark), self._flow)
        last = entries.children[-1]
        end = self._offset(last.end)
        if entries.end.line == last.end.line:
            return self._insert(end, f", {self._flow}")
        line = " " * last.event.start_mark.column + self._flow
        text = self._insert_lines(last.end.line + 1, [line])
        return text if text[end:].lstrip(" ").startswith(",") else f"{text[:end]},{text[end:]}"

    def _dash_column(self, first_entry: int) -> int:
        """The column of the list's first dash, which is on the line `first_entry` or above it."""
        dashes = (re.match(r" *(?=-)", self._line(line)) for line in range(first_entry, -1, -1))
        return next((dash.end() for dash in dashes if dash), 0)

    def _line_after(self, end: Any, indent: int) -> int:
        """The first line after `end`, and after any comments indented under the last entry."""
        line: int = end.line + bool(end.column)
        while re.match(rf" {{{indent + 1},}}#", self._line(line)):
            line += 1
        return line

    def _insert_lines(self, line: int, lines: list[str]) -> str:
        is_past_the_end = line >= len(self._line_starts)
        at = len(self._text.rstrip("\x1a")) if is_past_the_end else self._line_starts[line]
        if self._text[:at].strip("\ufeff")[-1:] not in ("", "\n", "\r"):
            lines = ["", *lines]  # end the file's last line first
        return self._insert(at, self._newline.join([*lines, ""]))

    def _indented(self, indent: int) -> list[str]:
        return [" " * indent + line for line in self._block]

    def _line(self, line: int) -> str:
        bounds = [*self._line_starts[line : line + 2], len(self._text), len(self._text)]
        return self._text[bounds[0] : bounds[1]]

    def _offset(self, mark: Any) -> int:
        return self._line_starts[min(mark.line, len(self._line_starts) - 1)] + int(mark.column)

    def _insert(self, at: int, text: str) -> str:
        return self._text[:at] + text + self._text[at:]


def _root(text: str) -> _Span | None:
    open_nodes: list[tuple[Any, list[_Span]]] = [(None, [])]
    for event in yaml.parse(text, Parser):
        if isinstance(event, _OPENS):
            open_nodes.append((event, []))
        elif isinstance(event, _CLOSES):
            start, children = open_nodes.pop()
            # A block's own end mark lies after the comments that follow it.
            end = event.end_mark if start.flow_style else children[-1].end
            open_nodes[-1][1].append(_Span(start, children, end))
        elif isinstance(event, yaml.NodeEvent):
            open_nodes[-1][1].append(_Span(event, [], event.end_mark))
    roots = open_nodes[0][1]
    return next((root for root in roots if isinstance(root.event, yaml.MappingStartEvent)), None)


def _tree(text: str) -> Map:
    root = parse_yaml(clean_text(text), "", Problems())
    return root if isinstance(root, Map) else Map()

"""Fill in `${NAME}`, `${NAME:-default}` and `${file:PATH}`, and remember which parts are secret.

Values are filled after the YAML is parsed, so no variable can change the file's structure.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from monitor.config import environment
from monitor.config.problems import Place, Report
from monitor.config.yaml_tree import Map, Node, Seq
from monitor.errors import UsageError
from monitor.textfile import read_text
from monitor.urls import looks_secret

MAX_SECRET_SIZE = 2**20

_REFERENCE = re.compile(r"(\$\$\{)|\$\{(?!\{)([^{}]*+)(\}?)")  # `${{` is a dollar before Jinja
_VARIABLE = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)(?::-(.*))?", re.DOTALL)
_WORD = r"(?:[A-Za-z][a-z]{0,14}+|[A-Za-z]?[0-9]{1,4}+)"
_TOO_PLAIN_TO_HIDE = re.compile(rf".{{0,7}}|{_WORD}")
_WORDS = re.compile(rf"(?:{_WORD}?[ /._?=&-])*+{_WORD}?")


class Part(NamedTuple):
    text: str
    outside: bool = False  # it came from a variable or a file
    declared: bool = False  # it came from a file, or from a variable named like a secret

    @property
    def private(self) -> bool:
        """It might be a secret, so a shown URL masks it."""
        return self.declared or (self.outside and not _TOO_PLAIN_TO_HIDE.fullmatch(self.text))

    @property
    def secret(self) -> bool:
        """It is also masked in what targets send. Plain words are not: that would break links."""
        if self.declared or not self.private:
            return self.declared
        return not _WORDS.fullmatch(self.text) or looks_secret(self.text)


class Filled(str):
    """Text that had references in it."""

    written: str
    parts: tuple[Part, ...]

    def __new__(cls, written: str, parts: tuple[Part, ...]) -> Self:
        self = super().__new__(cls, "".join(part.text for part in parts))
        self.written = written
        self.parts = parts
        return self


class Unfilled(str):
    """Text with a reference that could not be filled, which has been reported."""


def parts_of(text: str) -> tuple[Part, ...]:
    return text.parts if isinstance(text, Filled) else (Part(text),)


def as_written(text: str) -> str:
    return text.written if isinstance(text, Filled) else text


def escape_references(text: str) -> str:
    """Text that is read back from a config as it is."""
    return text.replace("${", "$${")


@dataclass(frozen=True, slots=True)
class Source:
    """One YAML file being read: where its paths start and its problems go."""

    path: Path
    environ: Mapping[str, str]
    report: Report
    _filled: dict[str, Part] = field(default_factory=dict)  # each reference is looked up once

    def at(self, line: int) -> Place:
        return Place(str(self.path), line)

    def resolve(self, name: str) -> Path:
        return self.path.parent / os.path.expanduser(name)

    def fill(self, node: Node, line: int) -> Node:
        """A copy with every reference filled in."""
        if isinstance(node, Map):
            mapping = Map(zip(node, map(self.fill, node.values(), node.lines), strict=True))
            mapping.lines = node.lines
            return mapping
        if isinstance(node, Seq):
            sequence = Seq(map(self.fill, node, node.lines))
            sequence.lines = node.lines
            return sequence
        if node is None or "${" not in node:
            return node
        try:
            return Filled(node, tuple(self._parts(node)))
        except ValueError as error:
            self.report.problem(self.at(line), str(error))
            return Unfilled(node)

    def _parts(self, text: str) -> Iterator[Part]:
        position = 0
        for match in _REFERENCE.finditer(text):
            yield Part(text[position : match.start()])
            if match[0] not in self._filled:
                part = self._filled[match[0]] = self._look_up(*match.groups())
                if part.declared:
                    self.report.secrets.add(part.text)
            yield self._filled[match[0]]
            position = match.end()
        if position < len(text):
            yield Part(text[position:])

    def _look_up(self, escaped: str, reference: str, closed: str) -> Part:
        if escaped:
            return Part("${")
        if closed and reference.startswith("file:"):
            return self._file(reference.removeprefix("file:").strip())
        if closed and (variable := _VARIABLE.fullmatch(reference)):
            return self._variable(*variable.groups())
        raise ValueError(
            "`${` starts ${NAME}, ${NAME:-default} or ${file:PATH};"
            " for the characters themselves write `$${`"
        )

    def _variable(self, name: str, default: str | None) -> Part:
        # A value made with `echo` or saved on Windows ends in a newline that nobody meant.
        value = self.environ.get(name, "").rstrip("\r\n")
        if re.search("[\0\ud800-\udfff]", value):
            raise ValueError(f"the environment variable {name} is not valid UTF-8 text")
        if value:
            return Part(value, outside=True, declared=looks_secret(name))
        if default is not None:
            return Part(default, declared=bool(default) and looks_secret(name))
        if name in self.environ:
            raise ValueError(f"the environment variable {name} is empty; ${{{name}:-}} allows that")
        file = self.path.parent / environment.FILE_NAME
        locked = os.path.isfile(file) and not os.access(file, os.R_OK)
        hint = (
            f", and this user cannot read {file}; a service reads it at a restart" if locked else ""
        )
        raise ValueError(f"the environment variable {name} is not set{hint}")

    def _file(self, name: str) -> Part:
        path = self.resolve(name)
        self.report.depend_on(path)
        try:
            value = read_text(path, MAX_SECRET_SIZE).strip("\n")
        except UsageError as error:
            raise ValueError(f"the secret file {error}") from None
        if not value.strip():
            raise ValueError(f"the secret file {path} is empty")
        return Part(value, outside=True, declared=True)

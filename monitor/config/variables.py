"""Fill in `${NAME}`, `${NAME:-default}` and `${file:PATH}`, and remember which parts are secret.

Values are filled after the YAML is parsed, so no variable can change the file's structure.

Variables come from the process, and from the file `environment` beside the config, where the
systemd unit keeps secrets. Reading it here lets `monitor check` in a shell see the daemon's config.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Self

from monitor.config.problems import Place, Problems
from monitor.config.yaml_tree import Map, Node, Seq
from monitor.errors import UsageError
from monitor.textfile import clean_text, encoding_of, read_bytes, read_text
from monitor.urls import looks_secret

MAX_SECRET_SIZE = 2**20
_ENVIRONMENT_FILE = "environment"

# `${{` is no reference: it is a dollar sign before a Jinja expression.
_REFERENCE = re.compile(r"(\$\$\{)|\$\{(?!\{)([^{}]*+)(\}?)")
_VARIABLE = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)(?::-(.*))?", re.DOTALL)
_WORD = r"(?:[A-Za-z][a-z]{0,14}+|[A-Za-z]?[0-9]{1,4}+)"
_TOO_PLAIN = re.compile(rf".{{0,7}}|{_WORD}")  # to be a secret
_WORDS = re.compile(rf"(?:{_WORD}?[ /._?=&-])*+{_WORD}?")
# A line of the environment file, as in systemd.exec(5). Unlike in a shell or in dotenv, an unquoted
# value keeps its spaces, `#` and quotes, and nothing is expanded.
_ASSIGNMENT = re.compile(
    r"""^[ \t]*+([A-Za-z_]\w*+)[ \t]*+=[ \t]*+"""
    r"""(?:'([^']*+)'|"((?:[^"\\]|\\.)*+)"|((?:[^\n\\]|\\.)*+))""",
    re.MULTILINE | re.DOTALL | re.ASCII,
)


class Part(NamedTuple):
    """A piece of a value: literal text, or what one reference gave."""

    text: str
    substituted: bool = False  # it came from a variable or a file
    known_secret: bool = False  # it came from a file, or from a variable named like a secret

    @property
    def maybe_secret(self) -> bool:
        """Whether it might be a secret, and so is masked where a URL is shown."""
        return self.known_secret or (self.substituted and not _TOO_PLAIN.fullmatch(self.text))

    @property
    def secret(self) -> bool:
        """Whether it is masked in targets' answers too. Masking plain words would break links."""
        if self.known_secret or not self.maybe_secret:
            return self.known_secret
        return not _WORDS.fullmatch(self.text) or looks_secret(self.text)


class Filled(str):
    """Text whose references have been filled in."""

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
    """The text to write into a config so that no `${` in it is taken for a reference."""
    return text.replace("${", "$${")


@dataclass(frozen=True, slots=True)
class Source:
    """One file being read, with the variables for its references and a place for its problems."""

    path: Path
    environ: Mapping[str, str]
    problems: Problems = field(default_factory=Problems)
    _filled: dict[str, Part] = field(default_factory=dict)  # each reference is looked up once

    def at(self, line: int) -> Place:
        return Place(str(self.path), line)

    def report(self, line: int, cause: str) -> None:
        self.problems.add(self.at(line), cause)

    def warn(self, line: int, cause: str) -> None:
        self.problems.warn(self.at(line), cause)

    def resolve(self, name: str) -> Path:
        """A path that this file names, which is relative to its folder."""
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
            self.report(line, str(error))
            return Unfilled(node)

    def _parts(self, text: str) -> Iterator[Part]:
        position = 0
        for match in _REFERENCE.finditer(text):
            yield Part(text[position : match.start()])
            if match[0] not in self._filled:
                part = self._filled[match[0]] = self._look_up(*match.groups())
                if part.known_secret:
                    self.problems.secrets.add(part.text)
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
            return Part(value, substituted=True, known_secret=looks_secret(name))
        if default is not None:
            return Part(default, known_secret=bool(default) and looks_secret(name))
        if name in self.environ:
            raise ValueError(f"the environment variable {name} is empty; ${{{name}:-}} allows that")
        file, hint = self.path.parent / _ENVIRONMENT_FILE, ""
        if os.path.isfile(file) and not os.access(file, os.R_OK):
            hint = f", and this user cannot read {file}; a service reads it at a restart"
        raise ValueError(f"the environment variable {name} is not set{hint}")

    def _file(self, name: str) -> Part:
        path = self.resolve(name)
        self.problems.depend_on(path)
        try:
            value = read_text(path, MAX_SECRET_SIZE).strip("\n")
        except UsageError as error:
            raise ValueError(f"the secret file {error}") from None
        if not value.strip():
            raise ValueError(f"the secret file {path} is empty")
        return Part(value, substituted=True, known_secret=True)


def variables_for(config: Path, environ: Mapping[str, str] | None = None) -> Mapping[str, str]:
    """`environ`, or else the process's variables, over those of the environment file."""
    environ = os.environ if environ is None else environ
    path = config.parent / _ENVIRONMENT_FILE
    try:
        data = read_bytes(path, MAX_SECRET_SIZE) if os.path.isfile(path) else b""
    except UsageError:
        return environ  # the daemon's own user may not read it, and has its variables already
    # A byte that cannot be decoded, as in a Latin-1 comment, spoils only the value that holds it.
    text = clean_text(data.decode(encoding_of(data), "replace"))
    variables = {name: _unquoted(*forms) for name, *forms in _ASSIGNMENT.findall(text)}
    usable = {name: each for name, each in variables.items() if not re.search("[\ufffd\0]", each)}
    return {**usable, **environ}


def _unquoted(single_quoted: str, double_quoted: str, bare: str) -> str:
    """The value of an assignment, which is written in one of these three forms."""
    return (
        single_quoted
        or re.sub(r'\\(?:\n|(["\\`$]))', r"\1", double_quoted)
        or re.sub(r"\\(?:\n|(.))", r"\1", bare.rstrip(" \t"))
    )

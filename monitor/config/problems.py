"""Collect what is wrong with a config, so that one run reports all of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from monitor.errors import UsageError
from monitor.text import MASK, one_line

MAX_PROBLEMS = 50
# Scrubbing anything shorter from titles, links and messages would damage ordinary text.
SHORTEST_SECRET = 6


class ConfigError(UsageError):
    """One `file:line: cause` a line. A change to `files` or `patterns` may mend it."""

    def __init__(
        self, message: str, files: tuple[Path, ...] = (), patterns: tuple[str, ...] = ()
    ) -> None:
        super().__init__(message)
        self.files = files
        self.patterns = patterns


class Place(NamedTuple):
    file: str  # or the name of an environment variable
    line: int = 0

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


class Report:
    """The problems and warnings of one load, and the files that it depends on."""

    def __init__(self) -> None:
        self.problems: dict[tuple[Place, str], None] = {}
        self.warnings: list[str] = []
        self.files: dict[Path, None] = {}
        self.patterns: dict[str, None] = {}
        self.secrets: set[str] = set()
        self._warned = 0

    def problem(self, place: Place, cause: str) -> None:
        if len(self.problems) == MAX_PROBLEMS:
            raise self.error(f"stopped after {MAX_PROBLEMS} problems")
        self.problems[place, self._masked(cause)] = None

    def warn(self, place: Place, cause: str) -> None:
        self._warned += 1
        if self._warned <= MAX_PROBLEMS:
            self.warnings.append(one_line(f"{place}: {self._masked(cause)}"))
        else:
            self.warnings[MAX_PROBLEMS:] = [f"and {self._warned - MAX_PROBLEMS:,} more warnings"]

    def depend_on(self, path: Path) -> None:
        self.files[path.absolute()] = None

    @contextmanager
    def catching(self, place: Place, label: str) -> Iterator[None]:
        """Turn a ValueError into a problem, and carry on after the block."""
        try:
            yield
        except AlreadyReported:
            pass
        except ValueError as error:
            self.problem(place, f"{label}: {error}" if label else str(error))

    @contextmanager
    def guarding(self, place: Place) -> Iterator[None]:
        """Turn whatever a library raises on odd input into a problem, so that no reload crashes."""
        try:
            yield
        except ConfigError:
            raise
        except Exception as error:
            self.problem(place, f"cannot be used: {type(error).__name__}: {error}")

    def raise_problems(self) -> None:
        if self.problems:
            raise self.error()

    def error(self, *last_lines: str) -> ConfigError:
        files = list(dict.fromkeys(place.file for place, _ in self.problems))
        ordered = sorted(self.problems, key=lambda pair: (files.index(pair[0].file), pair[0].line))
        lines = [*(f"{place}: {cause}" for place, cause in ordered), *last_lines]
        return ConfigError("\n".join(map(one_line, lines)), tuple(self.files), tuple(self.patterns))

    def _masked(self, cause: str) -> str:
        """Our own messages quote no secret, but a library's may quote whatever it was given."""
        for secret in sorted(self.secrets, key=len, reverse=True):
            if len(secret) >= SHORTEST_SECRET:
                cause = cause.replace(secret, MASK)
        return cause


class AlreadyReported(ValueError):
    """The value is unusable for a reason that is in the report: say nothing more about it."""

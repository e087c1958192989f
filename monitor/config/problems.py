"""Collect what is wrong with a config, so that one run reports all of it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from monitor.errors import UsageError
from monitor.text import mask, one_line

MAX_PROBLEMS = 50
# Masking anything shorter in titles, links and messages would damage ordinary text.
SHORTEST_SECRET = 6


class Place(NamedTuple):
    file: str  # or the name of an environment variable
    line: int = 0  # 0 for the file as a whole

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


NOWHERE = Place("")  # for what concerns the config as a whole


class Problem(NamedTuple):
    """An error or a warning."""

    place: Place
    cause: str
    cause_for_add: str = ""  # how `monitor add` words it, if that differs

    def __str__(self) -> str:
        return one_line(f"{self.place}: {self.cause}" if self.place.file else self.cause)


class ConfigError(UsageError):
    """The config cannot be used. A change to `files` or `patterns` may mend it."""

    def __init__(
        self,
        problems: Sequence[Problem],
        files: tuple[Path, ...] = (),
        patterns: tuple[str, ...] = (),
    ) -> None:
        super().__init__(problems)
        self.problems = problems
        self.files = files
        self.patterns = patterns

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class AlreadyReported(ValueError):
    """The value is unusable for a reason that has been reported, so nothing more is said."""


class Problems:
    """The errors and warnings of one load, and the files that it depends on."""

    def __init__(self) -> None:
        # These dicts serve as ordered sets.
        self.errors: dict[Problem, None] = {}
        self.files: dict[Path, None] = {}
        self.patterns: dict[str, None] = {}  # the globs of `include`
        self.warnings: list[Problem] = []
        self.secrets: set[str] = set()  # to mask in every message
        self._warning_count = 0

    def add(self, place: Place, cause: str, cause_for_add: str = "") -> None:
        """Record an error. One too many ends the load with a ConfigError."""
        if len(self.errors) == MAX_PROBLEMS:
            raise self.as_error(f"stopped after {MAX_PROBLEMS} problems")
        self.errors[Problem(place, self._masked(cause), self._masked(cause_for_add))] = None

    def warn(self, place: Place, cause: str) -> None:
        self._warning_count += 1
        if (excess := self._warning_count - MAX_PROBLEMS) > 0:
            self.warnings[MAX_PROBLEMS:] = [Problem(NOWHERE, f"and {excess:,} more warnings")]
        else:
            self.warnings.append(Problem(place, self._masked(cause)))

    def depend_on(self, path: Path) -> None:
        self.files[path.absolute()] = None

    @contextmanager
    def catching(self, place: Place, label: str) -> Iterator[None]:
        """Record a ValueError as an error, and carry on after the block."""
        try:
            yield
        except AlreadyReported:
            pass
        except ValueError as error:
            self.add(place, f"{label}: {error}" if label else str(error))

    @contextmanager
    def catching_all(self, place: Place) -> Iterator[None]:
        """Record whatever a library raises on odd input, so that no reload crashes."""
        try:
            yield
        except ConfigError:
            raise
        except Exception as error:
            self.add(place, f"cannot be used: {type(error).__name__}: {error}")

    def raise_if_any(self) -> None:
        if self.errors:
            raise self.as_error()

    def as_error(self, *last_lines: str) -> ConfigError:
        """The errors sorted by line, with the files in the order of their first errors."""
        files = [error.place.file for error in self.errors]
        errors = sorted(self.errors, key=lambda e: (files.index(e.place.file), e.place.line))
        errors += [Problem(NOWHERE, line) for line in last_lines]
        return ConfigError(errors, tuple(self.files), tuple(self.patterns))

    def _masked(self, cause: str) -> str:
        """Our own messages quote no secret, but a library's may quote whatever it was given."""
        secrets = (secret for secret in self.secrets if len(secret) >= SHORTEST_SECRET)
        return mask(cause, sorted(secrets, key=len, reverse=True))

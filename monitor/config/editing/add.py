"""Add a target to the config file.

The file is written only once its new text has loaded, and in such a way that a running daemon reads
the old text or the new one, and not a part of either.
"""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from monitor.config.editing import EXAMPLE_TARGET, STARTER
from monitor.config.editing.splice import with_target
from monitor.config.loader import config_from
from monitor.config.problems import NOWHERE, ConfigError, Problem, Problems
from monitor.config.targets.unique import canonical, reads_a_feed
from monitor.config.variables import Source, variables_for
from monitor.config.yaml_tree import MAX_FILE_SIZE, Map, Seq, parse_yaml
from monitor.errors import MonitorError, UsageError
from monitor.settings import Config
from monitor.target import Kind, Target
from monitor.textfile import clean_text, decode_text, encoding_of, read_bytes


@dataclass(frozen=True, slots=True)
class Addition:
    """What the config would be with one more target."""

    data: bytes  # of the file
    config: Config
    target: Target
    warnings: tuple[str, ...]  # only those that the config did not have before


def add_target(path: Path, entry: Mapping[str, object], comment: str = "") -> Addition:
    """Write `entry` at the end of `targets`, with `comment` on its first line."""
    with _locked(path):
        addition = plan_addition(path, entry, comment)
        _save(path, addition.data)
    return addition


def plan_addition(path: Path, entry: Mapping[str, object], comment: str = "") -> Addition:
    """What `add_target` would write. Raises a UsageError if the result would not be valid."""
    text, encoding = _saved_text(path)
    environ, old_root = variables_for(path), _root(text, path)
    before, after = Source(path, environ), Source(path, environ)
    old_targets = config_from(before, old_root).targets
    new_text = with_target(text, entry, comment)
    try:
        config = config_from(after, _root(new_text, path))
    except ConfigError as error:
        raise UsageError("\n".join(_worded(each, path) for each in error.problems)) from None
    target = config.targets[len(old_root["targets"] or ())]  # those of includes come after it
    _check_is_new(target, old_targets, config, has_settings=bool(entry.keys() - {"url", "kind"}))
    # Compare the warnings without their lines, since the entry moves the lines below it.
    known = {(each.place.file, each.cause) for each in before.problems.warnings}
    new = [each for each in after.problems.warnings if (each.place.file, each.cause) not in known]
    return Addition(new_text.encode(encoding), config, target, tuple(map(str, new)))


def _worded(problem: Problem, path: Path) -> str:
    """A problem that the entry causes. Its line is not named, as the file does not have it yet."""
    place = NOWHERE if problem.place.file == str(path) else problem.place
    return str(Problem(place, problem.cause_for_add or problem.cause))


def _saved_text(path: Path) -> tuple[str, str]:
    """The file's text with its own line ends, and its encoding. With no file, the starter."""
    if not os.path.lexists(path):
        return STARTER.replace(EXAMPLE_TARGET, ""), "utf-8"
    data = read_bytes(path, MAX_FILE_SIZE)
    decode_text(data, str(path))  # only for its error, if the file is not text
    return data.decode(encoding_of(data)), encoding_of(data)


def _root(text: str, path: Path) -> Map:
    """The file's top mapping. One that has no `targets` yet gets an empty list."""
    text, problems = clean_text(text), Problems()
    is_blank = all(line.strip()[:1] in ("", "#") for line in text.split("\n"))
    root = parse_yaml("{}" if is_blank else text, str(path), problems)
    problems.raise_if_any()
    if not isinstance(root, Map):
        raise UsageError(f"{path}:1: expected `key: value` lines, such as `targets:`")
    if root.get("targets") is None:
        root = root.without(["targets"])
        root["targets"] = entries = Seq()
        entries.lines = []
        root.lines.append(1)
    return root


def _check_is_new(
    target: Target, old: Sequence[Target], config: Config, has_settings: bool
) -> None:
    """Refuse a target that repeats an old one, or that takes an old one's name.

    This is stricter than loading, which allows one URL both as `auto` and as `feed`.
    """
    replaces_a_listed_feed = has_settings and len(config.targets) == len(old)
    for other in old:
        if _watch_the_same(target, other) and not replaces_a_listed_feed:
            raise UsageError(f"{target.shown_url} is watched already, as the target {other.name}")
    renamed = {(t.name, t.url) for t in old} - {(t.name, t.url) for t in config.targets}
    if renamed and len(config.targets) > len(old):  # the old target would lose its history
        raise UsageError(f"the name {min(renamed)[0]} is taken: choose another with --name")


def _watch_the_same(a: Target, b: Target) -> bool:
    if (canonical(a.url), a.access.body, a.match) != (canonical(b.url), b.access.body, b.match):
        return False
    kinds = a.reading.kind, b.reading.kind
    if Kind.AUTO in kinds and Kind.HEALTH not in kinds:  # `auto` may turn out to be the other kind
        return replace(a.reading, kind=Kind.AUTO) == replace(b.reading, kind=Kind.AUTO)
    return a.reading == b.reading or (reads_a_feed(a) and reads_a_feed(b))


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keep other commands from editing the file. Saving replaces it, so its folder is locked."""
    try:
        folder = path.resolve().parent
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)
    except OSError as error:
        raise MonitorError(f"{path} cannot be written: {error.strerror}") from None


def _save(path: Path, data: bytes) -> None:
    """Write the file, and keep its owner, its mode and any links to it."""
    path = path.resolve()
    if not path.exists():
        _create(path, data)
        return
    with open(path, "r+b", buffering=0) as file:  # fails for a file that is meant to be read-only
        if os.fstat(file.fileno()).st_nlink > 1 or not _replace_atomically(path, data):
            _overwrite(file.fileno(), data)


def _create(path: Path, data: bytes) -> None:
    file = open(path, "xb")  # noqa: SIM115 - closing it can fail too
    try:
        with file:
            file.write(data)
    except OSError:
        path.unlink()
        raise


def _replace_atomically(path: Path, data: bytes) -> bool:
    """False if that fails, as for another user's file or folder, or a file that Docker mounted."""
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
            new, old = Path(folder, "new.tmp"), path.stat()
            with open(new, "wb") as file:
                os.fchown(file.fileno(), old.st_uid, old.st_gid)
                shutil.copystat(path, new)  # with access control lists
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(new, path)
    except OSError:
        return False
    return True


def _overwrite(descriptor: int, data: bytes) -> None:
    """Write in place. The new end is written first, so that a full disk leaves the old text."""
    size = os.fstat(descriptor).st_size
    try:
        _write(descriptor, data[size:], size)
    except OSError:
        os.ftruncate(descriptor, size)
        raise
    _write(descriptor, data[:size], 0)
    os.ftruncate(descriptor, len(data))
    os.fsync(descriptor)


def _write(descriptor: int, data: bytes, offset: int) -> None:
    while data:
        written = os.pwrite(descriptor, data, offset)
        data, offset = data[written:], offset + written

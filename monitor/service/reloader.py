"""Read the config in another process, and notice when its files change.

Reading 100,000 targets takes seconds and much memory, which the daemon's process cannot spare.
Files are polled because only polling sees every way of saving: in place, by rename, by a swapped
symlink, and across container mounts and network file systems.
"""

import asyncio
import glob
import os
import pickle
import time
from dataclasses import dataclass, replace
from pathlib import Path

from monitor.clock import wait_for_event
from monitor.config import ConfigError, load
from monitor.errors import UsageError
from monitor.settings import Config
from monitor.simulation.advice import schedule_warnings
from monitor.target import Target
from monitor.workers.pool import WorkerDied, Workers

_POLL_SECONDS = 0.5
_SETTLE_SECONDS = 0.25  # a changed file must stay the same this long, in case it is half saved
_MANY_FILES = 20  # more than these are polled in a thread
_TARGETS_PER_CHUNK = 2000  # few enough to unpickle without stalling the event loop

_Version = tuple[int, ...] | None  # what tells one saved file from the next; None if it is missing


@dataclass(frozen=True, slots=True)
class _Loaded:
    """What the worker sends back."""

    config: Config | str  # the config without its targets, or why it was refused
    files: tuple[Path, ...] = ()
    patterns: tuple[str, ...] = ()
    target_chunks: tuple[bytes, ...] = ()  # pickled


class Reloader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.asked = asyncio.Event()  # set by SIGHUP
        self._files: tuple[Path, ...] = ()
        self._patterns: tuple[str, ...] = ()
        self._read_versions: dict[str, _Version] | None = None

    async def load(self, running: Config | None = None) -> Config:
        """Read the config. Raises UsageError."""
        began, before = time.time_ns(), self._versions()
        try:
            async with Workers(1) as workers:
                loaded = await workers.call(_read_in_worker, self.path, timeout=600.0)
        except (TimeoutError, WorkerDied):
            loaded = _Loaded(f"{self.path}: the process reading it did not finish")
        except Exception as error:
            loaded = _Loaded(f"{self.path}: internal error: {type(error).__name__}")
        if loaded.files:
            self._files, self._patterns = loaded.files, loaded.patterns
        # A file that was saved during the read must still count as changed. So note its version
        # from before the read, or for a newly included file, one that matches no real version.
        self._read_versions = {
            name: before.get(name, version if not version or version[-1] < began else ())
            for name, version in self._versions().items()
        }
        if isinstance(loaded.config, str):
            raise UsageError(loaded.config)
        targets = await _unpickle_targets(loaded.target_chunks, running)
        return replace(loaded.config, targets=targets)

    async def wait_for_change(self) -> None:
        """Return once the files have changed and settled, or a reload is `asked` for."""
        previous = self._read_versions
        while not self.asked.is_set():
            changed = previous != self._read_versions
            await wait_for_event(self.asked, _SETTLE_SECONDS if changed else _POLL_SECONDS)
            many = len(self._files) > _MANY_FILES
            current = await asyncio.to_thread(self._versions) if many else self._versions()
            if current != self._read_versions and current == previous:
                break
            previous = current
        self.asked.clear()

    def _versions(self) -> dict[str, _Version]:
        """The version of each file that the config was read from, or would include now."""
        names = [str(path) for path in (self.path.absolute(), *self._files)]
        for pattern in self._patterns:
            names += glob.glob(pattern, recursive=True)
        return {name: _version(name) for name in names}


def _read_in_worker(path: Path) -> _Loaded:
    try:
        config = load(path)
    except ConfigError as error:
        return _Loaded(str(error), tuple(error.files), tuple(error.patterns))
    chunks = tuple(
        pickle.dumps(config.targets[start : start + _TARGETS_PER_CHUNK])
        for start in range(0, len(config.targets), _TARGETS_PER_CHUNK)
    )
    warnings = (*config.warnings, *schedule_warnings(config))
    without_targets = replace(config, targets=(), warnings=warnings)
    return _Loaded(without_targets, config.files, config.patterns, chunks)


async def _unpickle_targets(
    chunks: tuple[bytes, ...], running: Config | None
) -> tuple[Target, ...]:
    """A target that has not changed stays the same object, which saves memory and comparisons."""
    known = {target.name: target for target in running.targets} if running else {}
    targets: list[Target] = []
    for chunk in chunks:
        await asyncio.sleep(0)
        for target in pickle.loads(chunk):
            old = known.get(target.name)
            targets.append(old if old and old == target else target)
    return tuple(targets)


def _version(name: str) -> _Version:
    try:
        status = os.stat(name)
    except (OSError, ValueError):  # ValueError: a NUL in the name
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

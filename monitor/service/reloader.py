"""Read the config in another process, and notice when its files change.

Reading 100,000 targets takes seconds and much memory; neither is the event loop's to spend.
Files are polled because that alone sees every way of saving: in place, by rename, by a swapped
symlink, and across container mounts and network file systems.
"""

import asyncio
import contextlib
import glob
import os
import pickle
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from monitor.errors import UsageError
from monitor.service.loading import Loaded, read
from monitor.settings import Config
from monitor.target import Target
from monitor.workers.pool import Workers
from monitor.workers.process import WorkerDied

_POLL = 0.5
_QUIET = 0.25  # a file must stay the same this long, in case it is half saved
_READ_TIME = 600.0

_Stamps = dict[str, tuple[int, ...] | None]


@dataclass(slots=True)
class Reloader:
    path: Path
    error: str | None = None  # why the file was refused when it was last read
    _files: tuple[Path, ...] = ()
    _patterns: tuple[str, ...] = ()
    _seen: _Stamps | None = None

    async def load(self, running: Config | None = None) -> Config:
        """Raises UsageError. Targets that have not changed stay the objects they were."""
        began, before = time.time_ns(), self._stamps()
        try:
            async with Workers(1) as workers:
                loaded: Loaded = await workers.call(read, self.path, timeout=_READ_TIME)
        except (TimeoutError, WorkerDied):
            loaded = Loaded(f"{self.path}: the process reading it did not finish", (), ())
        except Exception as error:
            loaded = Loaded(f"{self.path}: internal error: {type(error).__name__}", (), ())
        if loaded.files:
            self._files, self._patterns = loaded.files, loaded.patterns
        # A file saved while it was being read must still count as changed.
        self._seen = {
            name: before.get(name, stamp if not stamp or stamp[-1] < began else ())
            for name, stamp in self._stamps().items()
        }
        if isinstance(loaded.config, str):
            raise UsageError(loaded.config)
        known = {target.name: target for target in running.targets} if running else {}
        targets: list[Target] = []
        for chunk in loaded.chunks:
            await asyncio.sleep(0)
            for target in pickle.loads(chunk):
                old = known.get(target.name, target)
                targets.append(old if old is target or old == target else target)
        return replace(loaded.config, targets=tuple(targets))

    async def wait_for_change(self, asked: asyncio.Event) -> None:
        """Returns once the files have changed and settled, or a reload is `asked` for."""
        last = self._seen
        while not asked.is_set():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL if last == self._seen else _QUIET):
                    await asked.wait()
            many = len(self._files) > 20
            now = await asyncio.to_thread(self._stamps) if many else self._stamps()
            if now != self._seen and now == last:
                break
            last = now
        asked.clear()

    def _stamps(self) -> _Stamps:
        matches = (
            name for pattern in self._patterns for name in glob.glob(pattern, recursive=True)
        )
        names: Iterable[str] = (*map(str, (self.path.absolute(), *self._files)), *matches)
        return {name: _stamp(name) for name in names}


def _stamp(name: str) -> tuple[int, ...] | None:
    try:
        status = os.stat(name)
    except (OSError, ValueError):  # ValueError: a NUL in the name
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

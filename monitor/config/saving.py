"""Replace a config file, so that a reader sees the old text or the new and never a part."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from monitor.errors import MonitorError


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other commands from editing the file. The lock is on its folder: files are swapped."""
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


def save(path: Path, data: bytes) -> None:
    """Keep the file's owner, mode and links."""
    path = path.resolve()
    if not path.exists():
        _create(path, data)
        return
    with open(path, "r+b", buffering=0) as file:  # fails for a file that is meant to be read-only
        if os.fstat(file.fileno()).st_nlink > 1 or not _swapped(path, data):
            _overwrite(file.fileno(), data)


def _create(path: Path, data: bytes) -> None:
    file = open(path, "xb")  # noqa: SIM115 - closing it can fail too
    try:
        with file:
            file.write(data)
    except OSError:
        path.unlink()
        raise


def _swapped(path: Path, data: bytes) -> bool:
    """False when it cannot be: another user's file or folder, or a file that Docker mounted."""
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
    """The file grows first, so that a full disk stops this before any of its text has moved."""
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

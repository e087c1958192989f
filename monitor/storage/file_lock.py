"""Allow only one daemon on a SQLite file, and check that it can write there.

The lock is a `flock` on a file beside the database, so the system frees it when a process dies.
"""

import contextlib
import fcntl
import os
import shlex
import time
from collections.abc import Iterator
from pathlib import Path

from monitor.errors import MonitorError
from monitor.storage.database import Database, NotPermitted


@contextlib.contextmanager
def exclusive(database: Database) -> Iterator[None]:
    """Hold the lock, or raise if another process has it. Does nothing on Postgres."""
    if database.path is None:
        yield
        return
    with contextlib.ExitStack() as stack:
        try:
            database.path.parent.mkdir(parents=True, exist_ok=True)
            # Opened only for reading, so that a lock file that root left behind still works.
            file = os.open(_lock_path(database.path), os.O_RDONLY | os.O_CREAT, 0o644)
        except OSError as error:
            require_writable(database, ".lock")
            raise MonitorError(f"database {database.name}: {error.strerror}") from None
        stack.callback(os.close, file)
        for _ in range(10):  # try again, because `is_locked` holds the lock for an instant
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.05)
        else:
            raise MonitorError(
                f"database {database.name} is already in use by another running daemon."
                " Stop that one, or use Postgres to run several"
            )
        yield


def is_locked(path: Path) -> bool:
    """Whether a daemon is running on this SQLite file."""
    try:
        with _lock_path(path).open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def require_writable(database: Database, *endings: str) -> None:
    """Raise, with the cure, if this user cannot write a SQLite database or the files beside it.

    SQLite itself would open the file, and say only "readonly database" at the first write.
    """
    if database.path is None:
        return
    file, user = database.path.resolve(), os.geteuid()
    folder, files = shlex.quote(str(file.parent)), shlex.quote(str(file)) + "*"
    for path in (file.parent, *(Path(f"{file}{end}") for end in ("", "-wal", "-shm", *endings))):
        if not os.path.exists(path) or os.access(path, os.R_OK | os.W_OK):
            continue
        if os.statvfs(path).f_flag & os.ST_RDONLY:
            cause = "is on a file system that is read-only to this process"
        elif (owner := path.stat().st_uid) == user:
            cause = f"is read-only. Run: chmod u+rw {folder if path == file.parent else files}"
        elif path == file.parent:
            cause = f"belongs to another user ({owner}). As root, run: chown -R {user} {folder}"
        else:
            cause = (
                f"belongs to another user ({owner}), as it does after a restore by root."
                f" As root, run: chown --reference={folder} {files}"
            )
        raise NotPermitted(f"database {database.name} cannot be written: {path} {cause}")


def _lock_path(path: Path) -> Path:
    return Path(f"{path.resolve()}.lock")

"""A worker process: reads pickled calls on stdin, answers on stdout, and ends with its parent."""

import contextlib
import math
import os
import pickle
import resource
import signal
import struct
import sys
from collections.abc import Callable
from pathlib import Path

HEADER = struct.Struct("!Q")  # the size of a reply


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not corrupt a reply
    with contextlib.suppress(OSError):
        # When memory runs out, the kernel should kill a worker and not the daemon.
        Path("/proc/self/oom_score_adj").write_text("1000")
    with contextlib.suppress(BrokenPipeError, EOFError, pickle.UnpicklingError), replies:
        while True:
            reply = _answer(*pickle.load(sys.stdin.buffer))
            replies.write(HEADER.pack(len(reply)))
            replies.write(reply)
            replies.flush()


def _answer(
    function: Callable[..., object], args: tuple[object, ...], timeout: float, memory: int | None
) -> bytes:
    """Make one call. The reply says whether it succeeded, and holds its result or its error."""
    # The parent enforces both limits. These looser ones hold if it is stalled or has been killed.
    signal.alarm(min(math.ceil(timeout) + 5, 2**31 - 1))
    if memory:
        with contextlib.suppress(OSError, ValueError, OverflowError):
            _, hard = resource.getrlimit(resource.RLIMIT_DATA)
            resource.setrlimit(resource.RLIMIT_DATA, (memory + memory // 4, hard))
    try:
        return pickle.dumps((True, function(*args)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        # An error that was raised while a MemoryError was being handled counts as one too.
        cause: BaseException | None = error
        while cause and not isinstance(cause, MemoryError):
            cause = cause.__context__
        return pickle.dumps((False, error if cause is None else MemoryError()))
    finally:
        signal.alarm(0)


if __name__ == "__main__":
    main()

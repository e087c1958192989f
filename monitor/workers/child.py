"""A worker process: reads pickled calls on stdin, answers on stdout, and ends with its parent."""

import contextlib
import math
import os
import pickle
import signal
import struct
import sys
from pathlib import Path

HEADER = struct.Struct("!Q")


def main() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not corrupt a reply
    with contextlib.suppress(OSError):
        # When memory runs out, the kernel should take a parser and leave the daemon.
        Path("/proc/self/oom_score_adj").write_text("1000")
    with contextlib.suppress(BrokenPipeError, EOFError, pickle.UnpicklingError), replies:
        while header := sys.stdin.buffer.read(HEADER.size):
            reply = _answer(sys.stdin.buffer.read(HEADER.unpack(header)[0]))
            replies.write(HEADER.pack(len(reply)))
            replies.write(reply)
            replies.flush()


def _answer(request: bytes) -> bytes:
    function, args, timeout = pickle.loads(request)
    signal.alarm(math.ceil(timeout) + 5)  # ends a runaway call whose parent was killed
    try:
        return pickle.dumps((True, function(*args)), pickle.HIGHEST_PROTOCOL)
    except Exception as error:
        return pickle.dumps((False, error))
    finally:
        signal.alarm(0)


if __name__ == "__main__":
    main()

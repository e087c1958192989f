"""Parse a document in a worker process, under `limits.parse_time` and `limits.parse_memory`.

A few small workers read ordinary documents side by side. A large document, or one that outgrows a
small worker, waits for the one large worker. So all workers together take at most
`limits.parse_memory` and three times `SMALL_WORKER`.
"""

import contextlib
from collections.abc import Callable
from typing import Self, TypeVar

from monitor.detection import DetectionError, LimitExceeded
from monitor.target import Limits
from monitor.times import span
from monitor.workers.pool import Workers
from monitor.workers.process import WorkerDied

T = TypeVar("T")
_MIB = 2**20
SMALL_WORKER = 100 * _MIB
_LARGE_BODY = 4 * _MIB


class IsolatedParser:
    def __init__(self) -> None:
        self._small, self._large = Workers(most=3), Workers(most=1)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._small.__aexit__()
        await self._large.__aexit__()

    async def run(self, function: Callable[..., T], *args: object, size: int, limits: Limits) -> T:
        """Call one of detection's functions on a body of `size` bytes. Raises DetectionError."""
        time, memory = limits.parse_time, limits.parse_memory
        try:
            if size < _LARGE_BODY:
                with contextlib.suppress(MemoryError):
                    return await self._small.call(
                        function, *args, timeout=time, memory=SMALL_WORKER
                    )
            return await self._large.call(function, *args, timeout=time, memory=memory)
        except TimeoutError:
            raise LimitExceeded(
                f"reading took longer than limits.parse_time ({span(time)})"
            ) from None
        except MemoryError:
            message = f"reading took more memory than limits.parse_memory ({memory // _MIB} MiB)"
            raise LimitExceeded(message) from None
        except WorkerDied:
            raise DetectionError("the parser process died while reading the document") from None

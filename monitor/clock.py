"""Clocks that never jump, and waiting with a timeout."""

import asyncio
import contextlib
import time
from functools import partial

# Unlike CLOCK_MONOTONIC, it counts a suspend, during which targets went on publishing.
steady = (
    partial(time.clock_gettime, time.CLOCK_BOOTTIME)
    if hasattr(time, "CLOCK_BOOTTIME")
    else time.monotonic
)
_SMALLEST_STEP = 1.0


class Clock:
    """The wall clock as it stood at the last `align`, run forward by a steady one."""

    def __init__(self) -> None:
        self._offset = time.time() - steady()

    def now(self) -> float:
        return steady() + self._offset

    def step(self) -> float:
        """How far the wall clock has been stepped since the last `align`; usually 0."""
        # A pause between two readings would look like a step, but not twice running.
        difference = min((time.time() - self.now() for _ in range(2)), key=abs)
        return difference if abs(difference) >= _SMALLEST_STEP else 0.0

    def align(self, step: float) -> None:
        self._offset += step


async def wait_for_event(event: asyncio.Event, seconds: float | None) -> None:
    """Return when the event is set or the time is up, whichever is first. None is no limit."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()

"""Bound the bytes of all bodies that are being downloaded or read.

Bodies share a pool. One that finds the pool full may take the overflow, which holds a single body
of any allowed size; otherwise it waits. Whoever has the overflow never waits, so there is no
deadlock. Small bodies are not counted, and large ones leave part of the pool to the others.
"""

import asyncio
from typing import Self

MIB = 2**20
UNCOUNTED = MIB  # of each body; the budget bounds how many there are

_POOL = 96 * MIB
_LARGE = 8 * MIB
_KEPT_FROM_LARGE = 32 * MIB


class BodyMemory:
    def __init__(self) -> None:
        self._pooled: dict[Reservation, int] = {}
        self._overflow: Reservation | None = None
        self._freed = asyncio.Event()

    async def grow(self, reservation: "Reservation", size: int) -> None:
        while self._overflow is not reservation:
            others = sum(self._pooled.values()) - self._pooled.get(reservation, 0)
            if others + size <= _POOL - (_KEPT_FROM_LARGE if size > _LARGE else 0):
                self._pooled[reservation] = size
                return
            if self._overflow is None:
                self.release(reservation)
                self._overflow = reservation
            else:
                await self._freed.wait()

    def release(self, reservation: "Reservation") -> None:
        self._pooled.pop(reservation, None)
        if self._overflow is reservation:
            self._overflow = None
        self._freed.set()
        self._freed.clear()


class Reservation:
    """The memory for one probe's body. As a context manager it gives that back at the end."""

    __slots__ = ("_memory", "_size", "waiting")

    def __init__(self, memory: BodyMemory) -> None:
        self._memory = memory
        self._size = UNCOUNTED
        self.waiting = False  # stays true if the wait is cut off

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._size > UNCOUNTED:
            self._memory.release(self)

    async def cover(self, size: int) -> None:
        """Return once a body of `size` bytes may be held."""
        if size > self._size:
            self._size, self.waiting = size, True
            await self._memory.grow(self, size)
            self.waiting = False

"""Limit the memory of all bodies that are being downloaded or parsed.

Bodies share a pool. When it is full, one more body of any allowed size may go ahead in the
overflow slot, and the others wait. The body in that slot never waits, so there is no deadlock.
Small bodies are not counted, and large ones must leave part of the pool to the others.
"""

import asyncio
from typing import Self

MIB = 2**20
UNCOUNTED = MIB  # a body up to this size is free; the probe budget limits how many there are

_POOL = 96 * MIB
_LARGE = 8 * MIB
_KEPT_FOR_SMALLER = 32 * MIB


class BodyBudget:
    def __init__(self) -> None:
        self._pooled: dict[Reservation, int] = {}
        self._overflow: Reservation | None = None
        self._freed = asyncio.Event()

    async def grow(self, reservation: "Reservation", size: int) -> None:
        while self._overflow is not reservation:
            others = sum(self._pooled.values()) - self._pooled.get(reservation, 0)
            if others + size <= _POOL - (_KEPT_FOR_SMALLER if size > _LARGE else 0):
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

    def __init__(self, budget: BodyBudget) -> None:
        self._budget = budget
        self._size = UNCOUNTED
        self.waiting = False  # stays true after a timeout, so that the failure can name its cause

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._size > UNCOUNTED:
            self._budget.release(self)

    async def cover(self, size: int) -> None:
        """Return once a body of `size` bytes may be held."""
        if size > self._size:
            self._size, self.waiting = size, True
            await self._budget.grow(self, size)
            self.waiting = False

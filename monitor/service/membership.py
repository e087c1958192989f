"""Which shards, and how much of the budget, are this daemon's. On SQLite, all of both.

Invariants on Postgres:
- A shard is freed only when it is no longer `busy`, and is worked on only once it is ours.
- The share in use is never above the stored one, and the stored shares never add up to more than 1.
- No probe starts once the lease may have expired.
"""

import asyncio
import contextlib
import logging
import math
import os
from collections.abc import Callable
from random import Random
from time import monotonic
from typing import NamedTuple

from sqlalchemy.ext.asyncio import AsyncConnection

from monitor.metrics import Metrics
from monitor.service.sharing import budget_shares, claim, shards_of
from monitor.storage import fleet
from monitor.storage.database import DatabaseError, Lock
from monitor.storage.fleet import Member
from monitor.storage.keys import SHARDS
from monitor.storage.lease import Lease, LeaseLost

log = logging.getLogger("monitor")


class ReplicaLoad(NamedTuple):
    demand: float
    need: float  # the least of the budget that keeps `max_interval` and serves requests
    capacity: float  # the most that intervals and host gaps let us use
    in_flight: int
    budget: int


class Membership:
    def __init__(
        self, lease: Lease, metrics: Metrics, rng: Random, on_change: Callable[[], None]
    ) -> None:
        alone = not lease.database.postgres
        self.lease = lease
        self.shards = frozenset(range(SHARDS) if alone else ())  # to work on
        self.busy: frozenset[int] = frozenset()  # still being worked on
        self.share = 1.0 if alone else 0.0
        self._metrics = metrics
        self._rng = rng
        self._on_change = on_change
        self._held: frozenset[int] | None = frozenset()  # in the database; None when unsure
        self._fleet: frozenset[str] = frozenset()
        self._other_demands: list[float] = []
        self._valid_until = math.inf if alone else -math.inf
        self._no_evictions_until = -math.inf
        self._joined = True
        self._error: str | None = None
        self._woken = asyncio.Event()

    @property
    def trouble(self) -> str | None:
        lapsed = monotonic() > self._valid_until
        return self._error or ("this replica's lease is not current" if lapsed else None)

    def settle(self, shards: frozenset[int]) -> None:
        """Work on every other shard has stopped, so they can be handed over at once."""
        self.busy = shards
        self._woken.set()

    async def run(self, load: Callable[[], ReplicaLoad]) -> None:
        while self.lease.database.postgres:
            self._woken.clear()
            await self.beat(load)
            pause = min(1.0, self.lease.seconds / 5) * self._rng.uniform(0.8, 1.0)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await self._woken.wait()

    async def beat(self, load: Callable[[], ReplicaLoad]) -> None:
        if not self.lease.database.postgres:
            return
        try:
            if not self._joined:
                await self.lease.take()
                self._joined = True
            await self._renew(load)
            self._error = None
        except LeaseLost as error:
            log.warning("joining again", extra={"error": str(error)})
            self.lease = Lease(self.lease.database, self.lease.listen, self.lease.seconds)
            self._joined, self._valid_until, self._held, self.share = False, -math.inf, None, 0.0
            self._work_on(frozenset())
            self._woken.set()
        except DatabaseError as error:
            self._metrics.database_errors.inc()
            if self._error is None:
                log.error("cannot renew the lease", extra={"error": str(error)})
            self._error, self._held = str(error), None
            # The others were probably cut off too: give them time to come back.
            self._no_evictions_until = monotonic() + self.lease.seconds / 3

    async def _renew(self, load: Callable[[], ReplicaLoad]) -> None:
        lease, start = self.lease, monotonic()
        grant = None
        demand, need, capacity, _, _ = load()
        demand = claim(demand, need, self._other_demands)
        async with lease.database.write() as connection:
            await fleet.renew(connection, lease, demand, capacity)
            # Renewal never queues for this lock, so a frozen holder cannot make the rest expire.
            if await lease.database.lock(connection, Lock.FLEET, wait=False):
                grant = await self._negotiate(connection, load)
            else:  # if the holder is frozen, nobody could ever evict it
                for member in filter(self._is_dead, await fleet.members(connection, lease)):
                    await fleet.disconnect(connection, member.id)
        self._valid_until = start + lease.seconds
        if grant:
            self.share, self._held, wanted = grant
            self._work_on(self._held & wanted)
        else:
            asyncio.get_running_loop().call_later(self._rng.uniform(0.02, 0.2), self._woken.set)

    async def _negotiate(
        self, connection: AsyncConnection, load: Callable[[], ReplicaLoad]
    ) -> tuple[float, frozenset[int], frozenset[int]]:
        members = []
        for member in await fleet.members(connection, self.lease):
            if self._is_dead(member) and await fleet.evict(connection, member.id):
                log.warning("taking over from a dead replica", extra={"replica": member.id})
            else:
                members.append(member)
        self._fleet = frozenset(member.id for member in members)
        self._other_demands = [member.demand for member in members if member.id != self.lease.id]
        wanted, held = shards_of(self.lease.id, self._fleet), self._held
        if held != wanted or held is None:
            self._work_on(self.shards & wanted)
            held = await fleet.trade(connection, self.lease, wanted, self.busy)
        return await self._claim_share(connection, members, load()), held, wanted

    async def _claim_share(
        self, connection: AsyncConnection, members: list[Member], load: ReplicaLoad
    ) -> float:
        stored = {member.id: member.share for member in members}
        mine = stored.pop(self.lease.id)
        share = max(0.0, min(budget_shares(members)[self.lease.id], 1 - sum(stored.values())))
        self.share = min(self.share, share)  # stop using a part before giving it up
        # Probes already in flight keep their slots until they end.
        occupied = min(mine, (load.in_flight - 0.999) / load.budget)
        if (kept := max(share, occupied)) != mine:
            await fleet.set_share(connection, self.lease, kept)
        return share

    def _is_dead(self, member: Member) -> bool:
        """A mistake is safe: an evicted replica can no longer write, and joins again."""
        if member.id == self.lease.id:
            return False
        if member.expired:
            return monotonic() > self._no_evictions_until
        # At our start: a predecessor on this machine whose port we hold, or whose process is gone.
        nearby = not self._fleet and member.machine == self.lease.machine
        return nearby and (member.listen == self.lease.listen or not _exists(member.pid))

    def _work_on(self, shards: frozenset[int]) -> None:
        if shards != self.shards:
            self.shards = shards
            self._on_change()


def _exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # signal 0 only asks
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True

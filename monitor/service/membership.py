"""Which shards of the hosts, and what share of the budget, are this daemon's.

On SQLite it has all of both. On Postgres each replica renews its lease about once a second, and
works out the same division from the table of replicas, so there is no leader.

Invariants on Postgres:
- A shard is freed only when it is no longer `busy`, and is worked on only once it is ours.
- The share in use is never above the stored one, and the stored shares never add up to more than 1.
- No probe starts once the lease may have expired.
"""

import asyncio
import logging
import math
import os
from collections.abc import Callable, Collection
from functools import lru_cache
from random import Random
from time import monotonic
from typing import NamedTuple

from sqlalchemy.ext.asyncio import AsyncConnection

from monitor.clock import wait_for_event
from monitor.metrics import Metrics
from monitor.scheduling.price.steady_state import POLICY_PART
from monitor.storage import replicas
from monitor.storage.database import DatabaseError, Lock
from monitor.storage.keys import SHARDS, key_of
from monitor.storage.replicas import Lease, LeaseLost, Member

log = logging.getLogger("monitor")


class ReplicaLoad(NamedTuple):
    """How much work this replica has, so that the budget can be divided."""

    demand: float  # the sum of its targets' demands
    need: float  # the share of the budget that it needs for `max_interval` and for refreshes
    capacity: float  # the largest share that its intervals and host gaps let it use
    in_flight: int
    budget: int
    reserved: float = 0.0  # the share that keeps its targets' `mean_delay`s


class Membership:
    """This replica's place among the others. `on_change` is called when `shards` has changed."""

    def __init__(
        self, lease: Lease, metrics: Metrics, rng: Random, on_change: Callable[[], None]
    ) -> None:
        alone = not lease.database.postgres
        self.lease = lease
        self.shards = frozenset(range(SHARDS) if alone else ())  # those to work on
        self.busy: frozenset[int] = frozenset()  # those on which work may still be going on
        self.share = 1.0 if alone else 0.0
        self._metrics = metrics
        self._rng = rng
        self._on_change = on_change
        self._held: frozenset[int] | None = frozenset()  # ours in the database; None if unsure
        self._member_ids: frozenset[str] = frozenset()  # the ids of the live replicas
        self._other_demands: list[float] = []
        self._valid_until = math.inf if alone else -math.inf
        self._no_evictions_until = -math.inf
        self._joined = True
        self._error: str | None = None
        self._woken = asyncio.Event()

    @property
    def trouble(self) -> str | None:
        """Why this replica must not start probes now, or None."""
        lapsed = monotonic() > self._valid_until
        return self._error or ("this replica's lease is not current" if lapsed else None)

    def finish_handover(self, shards: frozenset[int]) -> None:
        """Note that work goes on only on `shards`, so that any others can be freed at once."""
        self.busy = shards
        self._woken.set()

    async def run(self, load: Callable[[], ReplicaLoad]) -> None:
        while self.lease.database.postgres:
            self._woken.clear()
            await self.renew(load)
            pause = min(1.0, self.lease.seconds / 5) * self._rng.uniform(0.8, 1.0)
            await wait_for_event(self._woken, pause)

    async def renew(self, load: Callable[[], ReplicaLoad]) -> None:
        """Renew the lease, or take a new one, and bring the shards and the share up to date."""
        if not self.lease.database.postgres:
            return
        try:
            if not self._joined:
                await self.lease.take()
                self._joined = True
            await self._renew_and_divide(load)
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
            # The other replicas were probably cut off too, so give them time to renew.
            self._no_evictions_until = monotonic() + self.lease.seconds / 3

    async def _renew_and_divide(self, load: Callable[[], ReplicaLoad]) -> None:
        lease, start = self.lease, monotonic()
        grant = None
        demand, need, capacity, _, _, reserved = load()
        demand = claimed_demand(demand, need, self._other_demands)
        async with lease.database.write() as connection:
            await replicas.renew(connection, lease, demand, capacity, reserved)
            # Never wait for this lock, or a frozen holder would make every other lease expire.
            if await lease.database.lock(connection, Lock.REPLICAS, wait=False):
                grant = await self._negotiate(connection, load)
            else:  # evicting needs the lock, so a frozen holder must first be disconnected
                for member in filter(self._is_dead, await replicas.read_members(connection, lease)):
                    await replicas.disconnect(connection, member.id)
        self._valid_until = start + lease.seconds
        if grant:
            self.share, self._held = grant
            self._work_on(self._held & shards_of(lease.id, self._member_ids))
        else:  # try for the lock again soon
            asyncio.get_running_loop().call_later(self._rng.uniform(0.02, 0.2), self._woken.set)

    async def _negotiate(
        self, connection: AsyncConnection, load: Callable[[], ReplicaLoad]
    ) -> tuple[float, frozenset[int]]:
        """Under the lock, evict dead replicas. Return our share and shards once this commits."""
        members = []
        for member in await replicas.read_members(connection, self.lease):
            if self._is_dead(member) and await replicas.evict(connection, member.id):
                log.warning("taking over from a dead replica", extra={"replica": member.id})
            else:
                members.append(member)
        self._member_ids = frozenset(member.id for member in members)
        self._other_demands = [member.demand for member in members if member.id != self.lease.id]
        wanted, held = shards_of(self.lease.id, self._member_ids), self._held
        if held is None or held != wanted:
            self._work_on(self.shards & wanted)
            held = await replicas.exchange_shards(connection, self.lease, wanted, self.busy)
        return await self._claim_share(connection, members, load()), held

    async def _claim_share(
        self, connection: AsyncConnection, members: list[Member], load: ReplicaLoad
    ) -> float:
        """Take our due share of the budget, as far as the other replicas have left it free."""
        stored = {member.id: member.share for member in members}
        mine = stored.pop(self.lease.id)
        share = max(0.0, min(budget_shares(members)[self.lease.id], 1 - sum(stored.values())))
        self.share = min(self.share, share)  # stop using a part before giving it up
        # Probes in flight keep their slots, so store at least the share that covers them.
        # A replica's slots are its part of the budget rounded up, hence the 0.999.
        occupied = min(mine, (load.in_flight - 0.999) / load.budget)
        if (kept := max(share, occupied)) != mine:
            await replicas.set_share(connection, self.lease, kept)
        return share

    def _is_dead(self, member: Member) -> bool:
        """Whether to evict it. A mistake is safe: it can no longer write, and joins again."""
        if member.id == self.lease.id:
            return False
        if member.expired:
            return monotonic() > self._no_evictions_until
        # When we start, do not wait for the lease of an earlier daemon on this machine to expire.
        # It is dead if we hold its port, or if its process is gone.
        is_local = not self._member_ids and member.machine == self.lease.machine
        return is_local and (member.listen == self.lease.listen or not _process_exists(member.pid))

    def _work_on(self, shards: frozenset[int]) -> None:
        if shards != self.shards:
            self.shards = shards
            self._on_change()


@lru_cache(maxsize=1)
def shards_of(replica: str, members: frozenset[str]) -> frozenset[int]:
    """Assign shards by rendezvous hashing, so a replica that joins or leaves moves only its own."""
    return frozenset(
        shard
        for shard in range(SHARDS)
        if max(members, key=lambda member: key_of(f"{shard} {member}")) == replica
    )


def budget_shares(members: Collection[Member]) -> dict[str, float]:
    """Divide the budget by demand, so that each target gets the share it would on one daemon.

    Reserved shares come first, and are all cut alike if they do not fit. What a replica cannot use,
    because of its intervals and host gaps, goes to those that can.
    """
    claimants = [member for member in members if member.demand > 0]
    reserved = sum(member.reserved for member in members)
    granted = min(1.0, (1 - POLICY_PART) / reserved) if reserved else 0.0
    shares = {member.id: granted * member.reserved for member in members}
    room = {member.id: max(0.0, member.capacity - shares[member.id]) for member in members}
    claimants.sort(key=lambda member: room[member.id] / member.demand)
    left = 1 - granted * reserved
    for place, member in enumerate(claimants):
        earned = left * member.demand / sum(other.demand for other in claimants[place:])
        shares[member.id] += (taken := min(earned, room[member.id]))
        left -= taken
    # Scale the shares to 1, so that budget which nobody can use shows in the metrics as unused.
    total = sum(shares.values())
    return {name: share / total if total else 1 / len(shares) for name, share in shares.items()}


def claimed_demand(demand: float, need: float, others: Collection[float]) -> float:
    """The demand to publish: raised, if necessary, to get the share `need` against `others`.

    A replica asks for at most an equal share, or replicas would outbid each other without end.
    """
    need = min(need, 1 / (len(others) + 1))
    return max(demand, sum(others) * need / (1 - need)) if others else demand


def _process_exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # signal 0 sends nothing
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True

"""How replicas divide the hosts and the budget. Each works out the same answer by itself."""

from collections.abc import Collection
from functools import lru_cache

from monitor.storage.fleet import Member
from monitor.storage.keys import SHARDS, key_of


@lru_cache(maxsize=1)
def shards_of(replica: str, fleet: frozenset[str]) -> frozenset[int]:
    """Rendezvous hashing: a replica that joins or leaves moves only its own shards."""
    return frozenset(
        shard
        for shard in range(SHARDS)
        if max(fleet, key=lambda member: key_of(f"{shard} {member}")) == replica
    )


def budget_shares(members: Collection[Member]) -> dict[str, float]:
    """In proportion to demand, so that square-root shares hold across the fleet.

    What one cannot use, because of its intervals and host gaps, goes to those that can.
    """
    shares = dict.fromkeys((member.id for member in members), 0.0)
    claimants = [member for member in members if member.demand > 0]
    claimants.sort(key=lambda member: member.capacity / member.demand)
    left = 1.0
    for place, member in enumerate(claimants):
        earned = left * member.demand / sum(other.demand for other in claimants[place:])
        shares[member.id] = min(earned, member.capacity)
        left -= shares[member.id]
    # Budget that nobody can use is still the fleet's, and shows as unused.
    total = sum(shares.values())
    return {name: share / total if total else 1 / len(shares) for name, share in shares.items()}


def claim(demand: float, need: float, others: Collection[float]) -> float:
    """The demand to publish: raised, if need be, to earn the part `need` beside `others`.

    Asking for at most an equal part keeps replicas from outbidding each other without end.
    """
    need = min(need, 1 / (len(others) + 1))
    return max(demand, sum(others) * need / (1 - need)) if others else demand

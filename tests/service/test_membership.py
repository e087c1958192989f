import contextlib
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.metrics import Metrics
from monitor.service.membership import (
    Membership,
    ReplicaLoad,
    budget_shares,
    claimed_demand,
    shards_of,
)
from monitor.storage.database import Database, DatabaseError, Lock
from monitor.storage.keys import SHARDS
from monitor.storage.migrate import migrate
from monitor.storage.replicas import Lease, Member, client_name
from tests.support.daemon import until


async def test_a_replica_that_froze_while_holding_the_fleets_lock_is_taken_over(postgres):
    url = postgres.create()
    async with Database(url) as theirs, Database(url) as ours:
        await migrate(ours)
        frozen, lease = Lease(theirs, "127.0.0.1:1", 0.2), Lease(ours, "127.0.0.1:2", 60)
        # As in the middle of a statement, where no idle timeout ends its transaction.
        theirs.serve_daemon(client_name(frozen.id), idle_limit=600)
        await frozen.take()
        await lease.take()
        membership = Membership(lease, Metrics(), Random(1), lambda: None)

        async def has_every_shard():
            await membership.renew(lambda: ReplicaLoad(1.0, 0.0, 1.0, 0, 4))
            return len(membership.shards) == 256

        with contextlib.suppress(DatabaseError):  # its connection has been ended
            async with theirs.write() as connection:
                await theirs.lock(connection, Lock.REPLICAS)
                await until(has_every_shard, timeout=10)
        assert len(membership.shards) == 256


def shares(*loads):
    members = [
        Member(str(n), "m", 1, "l", *load[:2], 0.0, sum(load[2:]), False)
        for n, load in enumerate(loads)
    ]
    return list(budget_shares(members).values())


def test_every_shard_has_one_owner_and_a_newcomer_moves_only_its_own():
    three, four = frozenset("abc"), frozenset("abcd")
    assert sorted(shard for name in four for shard in shards_of(name, four)) == list(range(SHARDS))
    assert all(shards_of(name, four) <= shards_of(name, three) for name in three)
    assert SHARDS / 8 < len(shards_of("d", four)) < SHARDS / 2


def test_the_budget_is_divided_by_demand():
    assert shares((1, 9), (3, 9), (0, 0)) == pytest.approx([0.25, 0.75, 0])


def test_what_one_replica_cannot_use_goes_to_the_others():
    assert shares((100, 0.1), (1, 9), (2, 9)) == pytest.approx([0.1, 0.3, 0.6])


AMOUNT = st.just(0.0) | st.floats(1e-6, 1e6)


@given(st.lists(st.tuples(AMOUNT, AMOUNT), min_size=1, max_size=8))
def test_shares_always_make_one_budget(loads):
    assert sum(shares(*loads)) == pytest.approx(1)
    assert min(shares(*loads)) >= 0


def test_a_replica_with_quiet_targets_earns_what_their_cadence_needs():
    raised = claimed_demand(0.01, need=0.25, others=[1.0, 2.0])
    assert raised / (raised + 3.0) == pytest.approx(0.25)
    assert claimed_demand(5.0, need=0.25, others=[1.0, 2.0]) == 5.0


def test_replicas_that_all_need_too_much_do_not_outbid_each_other():
    demands = [1.0, 2.0, 4.0]
    for turn in range(300):
        del demands[turn % 3]
        demands.insert(turn % 3, claimed_demand(2.0 ** (turn % 3), need=3.0, others=demands))
    assert demands == pytest.approx([4.0] * 3)


def test_promises_are_served_first_and_share_a_shortfall_evenly():
    assert shares((0, 9, 0.6), (1, 9), (3, 9)) == pytest.approx([0.6, 0.1, 0.3])
    assert shares((0, 9, 3.0), (0, 9, 1.5), (5, 9)) == pytest.approx([0.6, 0.3, 0.1])
    assert shares((0, 9, 0.03), (0, 9, 0.01)) == pytest.approx([0.75, 0.25])

import contextlib
from random import Random

from monitor.metrics import Metrics
from monitor.service.membership import Membership, ReplicaLoad
from monitor.storage.database import Database, DatabaseError, Lock
from monitor.storage.lease import Lease, client_name
from monitor.storage.schema import migrate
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
            await membership.beat(lambda: ReplicaLoad(1.0, 0.0, 1.0, 0, 4))
            return len(membership.shards) == 256

        with contextlib.suppress(DatabaseError):  # its connection has been ended
            async with theirs.write() as connection:
                await theirs.lock(connection, Lock.FLEET)
                await until(has_every_shard, timeout=10)
        assert len(membership.shards) == 256

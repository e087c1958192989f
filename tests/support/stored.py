"""Put targets and items into a database the way the daemon does."""

from monitor.probe import transitions
from monitor.storage import target_rows
from monitor.storage.keys import SHARDS
from monitor.storage.probes import Batch
from monitor.storage.replicas import Lease
from monitor.storage.rows import ItemRow, ProbeWrite
from monitor.target import Target


def target(name, url=None, host="127.0.0.1:1", **settings):
    url = url or f"http://{host}/{name}"
    return Target(name=name, url=url, shown_url=url, host=host, **settings)


async def join(database, listen="127.0.0.1:9742", seconds=60):
    lease = Lease(database, listen, seconds)
    await lease.take()
    return lease


async def bind(lease, *targets):
    """The stored rows of exactly this config, by name."""
    return await target_rows.bind(
        lease, targets, {each.name: each for each in targets}, range(SHARDS), transitions.edited
    )


def item(row, id, detected=1000.0, **fields):
    plain = ItemRow(row.id, id, id, None, None, detected - 5, detected, 5.0, "published", False)
    return plain._replace(**fields)


def record(row, items=(), messages=(), memory=None, model=None, **state):
    row.state = row.state._replace(revision=row.state.revision + 1, **state)
    return ProbeWrite(row.id, row.state, memory, model, tuple(items), tuple(messages))


async def commit(lease, *records):
    return await Batch(lease, records).commit()

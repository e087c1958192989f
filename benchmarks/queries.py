"""Time the API's and the pages' queries on a large database.

    python -m benchmarks.queries [--items 1000000] [--targets 100000] [--postgres]

The items span 90 days. Each figure is the median of five requests over loopback, with no probes
running.
"""

import argparse
import asyncio
import contextlib
import statistics
import tempfile
import time

from sqlalchemy import text

from monitor.storage.database import Database
from monitor.storage.migrate import migrate
from monitor.storage.target_rows import CHUNK
from tests.support.postgres import Postgres
from tests.support.site import Running, serve, sole_daemon
from tests.support.stored import bind, target

SPAN = 90 * 86400
PATHS = (
    "/api/v1/items",
    *(f"/api/v1/items?since={since}" for since in ("1h", "7d", "45d", "88d", "365d")),
    *(f"/api/v1/items?group={group}" for group in ("large", "small", "late", "quiet", "none")),
    *(f"/api/v1/items?group={group}&since=45d" for group in ("large", "small")),
    "/api/v1/items?target=t7&since=45d",
    *(f"/feed.atom?group={group}" for group in ("large", "small", "quiet")),
    "/api/v1/items?search=absent",
    *("/", "/?group=small", "/?q=t123&sort=name", "/target?name=t7"),
)
# Targets 1 and 2 are `small`, 3 is `quiet` (no items), and 4 is `late` (a tenth of the last items).
_ITEMS = """
WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {items})
INSERT INTO items (target_id, id, title, url, detected, delay, basis, baseline)
SELECT CASE WHEN n % 5000 < 2 THEN 1 + n % 2 WHEN n > {items} * 0.8 AND n % 10 = 0 THEN 4
    ELSE 5 + n % ({targets} - 4) END,
  'id-' || n, 'A headline of an ordinary length, number ' || n, 'https://example.org/story/' || n,
  {start} + n * {step}, n % 600, 'published', false
FROM numbers
"""
_PROBED = """
UPDATE targets SET last_success = {now}, last_probe = {now}, demand = 1 + id % 7, count = id % 9,
  probe_rate = 0.0001, rate = 0.00001, failures = CASE WHEN id % 50 = 0 THEN 1 ELSE 0 END
"""


async def fill(lease, items, targets):
    groups = dict(enumerate(("small", "small", "quiet", "late")))
    every = [
        target(f"t{n}", host=f"h{n % 20_000}.test", group=groups.get(n, "large"))
        for n in range(targets)
    ]
    for start in range(0, targets, CHUNK):
        await bind(lease, *every[start : start + CHUNK])
    now = time.time()
    sizes = {"items": items, "targets": targets, "start": now - SPAN, "step": SPAN / items}
    lease.database.idle_limit = 600
    async with lease.database.write(600) as connection:
        await connection.execute(text(_ITEMS.format(**sizes)))
        await connection.execute(text(_PROBED.format(now=now)))
    if lease.database.postgres:  # as autovacuum would have, over 90 days
        async with lease.database.read(600) as connection:
            await connection.execution_options(isolation_level="AUTOCOMMIT")
            await connection.execute(text("VACUUM ANALYZE"))


async def time_paths(client):
    for path in PATHS:
        took = []
        for _ in range(5):
            started = time.perf_counter()
            response = await client.get(path)
            await response.read()
            assert response.status == 200, path
            took.append(1000 * (time.perf_counter() - started))
        print(f"{path:<42} {statistics.median(took):7.0f} ms   (first {took[0]:.0f})", flush=True)


async def measure(url, items, targets):
    async with Database(url) as database:
        await migrate(database)
        async with sole_daemon(database) as lease, serve(Running(), database) as client:
            await fill(lease, items, targets)
            await time_paths(client)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--items", type=int, default=1_000_000)
    parser.add_argument("--targets", type=int, default=100_000)
    parser.add_argument("--postgres", action="store_true")
    args = parser.parse_args()
    with contextlib.ExitStack() as stack:
        if args.postgres:
            url = stack.enter_context(Postgres()).create()
        else:
            url = f"sqlite:///{stack.enter_context(tempfile.TemporaryDirectory())}/monitor.db"
        asyncio.run(measure(url, args.items, args.targets))


if __name__ == "__main__":
    main()

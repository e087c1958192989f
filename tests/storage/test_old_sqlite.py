"""What SQLite 3.24 cannot do is not asked of it.

To run any test on a really old one, put its libsqlite3.so.0 on LD_LIBRARY_PATH.
"""

import re
import time

from sqlalchemy import event

from monitor.settings import Retention
from monitor.storage import bulk, target_rows
from monitor.storage.database import Database
from monitor.storage.keys import SHARDS
from monitor.storage.migrate import migrate
from monitor.storage.reports import Reports
from monitor.storage.retention import Pruned, prune
from tests.support.stored import bind, commit, item, join, record, target

NEWER_SYNTAX = re.compile(r"RETURNING|NULLS LAST|FILTER \(|DROP COLUMN|FROM \(VALUES")


async def test_commits_and_retention_use_no_newer_syntax_and_few_parameters(tmp_path, monkeypatch):
    monkeypatch.setattr(bulk, "MOST_PARAMETERS", 999)
    async with Database(f"sqlite:///{tmp_path}/monitor.db") as database:
        await migrate(database)

        @event.listens_for(database.engine.sync_engine, "before_cursor_execute")
        def check(connection, cursor, statement, *_):
            assert not NEWER_SYNTAX.search(statement)
            assert statement.count("?") <= 999

        lease = await join(database)
        rows = (await bind(lease, *(target(f"t{n}") for n in range(150)))).values()
        await commit(lease, *(record(row, [item(row, "x")], etag=str(row.id)) for row in rows))
        stored = await Reports(database).targets()
        assert [each.state for each in stored] == [row.state for row in rows]
        await target_rows.retire(lease, range(SHARDS), keep=())
        pruned = await prune(lease, Retention(1, 1), [], time.time() + 9)
        assert pruned == Pruned(items=150, targets=150)

import asyncio

from monitor.storage.database import Database
from monitor.storage.legacy import last_seq_before_upgrade
from monitor.storage.meta import installation_id
from monitor.storage.migrate import migrate


async def test_an_installation_has_one_id_and_another_has_another(database, tmp_path):
    (ours,) = set(await asyncio.gather(*(installation_id(database) for _ in range(3))))
    assert await last_seq_before_upgrade(database) == 0
    async with Database(f"sqlite:///{tmp_path}/other.db") as other:
        await migrate(other)
        assert await installation_id(other) != ours

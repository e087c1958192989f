from monitor.storage import target_queries
from monitor.storage.reports import Reports
from tests.support.stored import bind, join, target


async def test_host_loads_are_cut_to_the_busiest_only_above_a_threshold(database, monkeypatch):
    monkeypatch.setattr(target_queries, "_BUSIEST_HOSTS", 2)
    await bind(await join(database), *(target(f"t{n}", host=f"127.0.0.1:{n}") for n in (1, 2, 3)))
    for above, count in ((0.0, 3), (1e-9, 2)):
        loads = await target_queries.read_host_loads(Reports(database), 1.0, 1.0, 1.0, above)
        assert len(loads) == count

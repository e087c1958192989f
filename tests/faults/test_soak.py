import asyncio

import psutil

from tests.support.daemon import Daemon
from tests.support.publishers import hang, reply


async def test_memory_descriptors_and_database_stay_flat(tmp_path, ledger, long, figure):
    seconds = 1200 if long else 8
    add = ledger.publishers.add
    targets = ledger.open(100 if long else 10, 60, initial=100, window=100)
    targets += [add("hung", answer=hang).url, add("broken", answer=reply(500)).url]
    kept = seconds / 20
    daemon = Daemon(
        tmp_path,
        targets=targets,
        policy="paced",
        budget=10,
        notify=ledger.webhook(),
        limits={"identities": 100},
        retention={"items": max(kept, 2), "outbox": max(kept, 2)},
    )

    def sample():
        process = psutil.Process(daemon.process.pid)
        return (
            process.memory_info().rss,
            process.num_fds(),
            (tmp_path / "monitor.db").stat().st_size,
        )

    async with daemon:
        await ledger.baselined(daemon)
        samples = []
        async with ledger.publishing():
            for _ in range(80 if long else 8):
                await asyncio.sleep(seconds / (80 if long else 8))
                assert (await daemon.get("/metrics"))[0] == (await daemon.get("/"))[0] == 200
                samples.append(sample())
        published = len(ledger.publishers.published())
        await daemon.reaches("monitor_items_total", published)
        assert not long or not daemon.events("undelivered")
        probes = await daemon.metric("monitor_probes_total")
        assert sum(row["count"] for row in (await daemon.status()).values()) == published

    quarter = len(samples) // 4
    early, late = (
        [max(column) for column in zip(*part, strict=True)]
        for part in (samples[quarter : 2 * quarter], samples[-quarter:])
    )
    figure(
        f"{probes:.0f} probes, {published} items; peak of the second quarter, then of the last:"
        f" {early[0] / 1e6:.1f} and {late[0] / 1e6:.1f} MB, {early[1]} and {late[1]} descriptors,"
        f" database {early[2] / 1e6:.2f} and {late[2] / 1e6:.2f} MB"
    )
    assert late[0] <= early[0] * (1.05 if long else 1.25)
    assert late[1] <= early[1] + 20
    assert not long or late[2] <= early[2] * 1.05

import time

from tests.support.daemon import Daemon


async def test_spend_holds_probes_below_the_budget(tmp_path, publishers):
    """The budget alone would allow 80 probes a second."""
    for number in range(12):
        publishers.add(f"feed{number}")
    async with Daemon(tmp_path, targets=publishers.targets(), spend="10/s") as daemon:
        await daemon.reaches("monitor_targets", 12, state="ok")
        probes, start = len(publishers.request_times()), time.monotonic()
        await daemon.reaches("monitor_probes_total", probes + 30)
        assert (len(publishers.request_times()) - probes) / (time.monotonic() - start) < 20
        assert await daemon.metric("monitor_spend_limit_probes_per_second") == 10
        assert await daemon.metric("monitor_schedule_binding", limit="spend") == 1


async def test_a_restart_does_not_spend_again_what_was_spent(tmp_path, publishers):
    for number in range(12):
        publishers.add(f"feed{number}")
    defaults = {"max_interval": "off"}
    daemon = Daemon(tmp_path, targets=publishers.targets(), spend="8/day", defaults=defaults)
    requests = []
    for _ in range(2):
        async with daemon:
            await daemon.reaches("monitor_ticks_total", 10)
            assert await daemon.stop() == 0
        requests.append(len(publishers.request_times()))
    assert 0 < requests[0] == requests[1] < 12

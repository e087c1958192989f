import asyncio
import os
import time

import pytest

from monitor.workers.pool import Workers
from monitor.workers.process import WorkerDied


@pytest.fixture
async def workers():
    async with Workers() as pool:
        yield pool


async def test_results_and_errors_come_back_from_one_reused_process(workers):
    pid = await workers.call(os.getpid, timeout=30)
    with pytest.raises(ValueError, match="nine"):
        await workers.call(int, "nine", timeout=30)
    assert await workers.call(os.getpid, timeout=30) == pid != os.getpid()


async def test_a_dead_worker_is_replaced(workers):
    with pytest.raises(WorkerDied):
        await workers.call(os._exit, 1, timeout=30)
    assert await workers.call(len, b"x" * 5_000_000, timeout=30) == 5_000_000


async def test_a_call_past_its_time_is_killed(workers):
    pid = await workers.call(os.getpid, timeout=30)
    with pytest.raises(TimeoutError):
        await workers.call(time.sleep, 1000, timeout=0.1)
    assert await workers.call(os.getpid, timeout=30) != pid


async def test_a_slow_call_does_not_hold_up_the_next(workers):
    slow = asyncio.create_task(workers.call(time.sleep, 1000, timeout=1000))
    await asyncio.sleep(0)
    assert await workers.call(abs, -1, timeout=30) == 1
    slow.cancel()

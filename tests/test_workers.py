import asyncio
import os
import time

import pytest

from monitor.workers.pool import WorkerDied, Workers

MIB = 2**20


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


@pytest.mark.parametrize("size", [100 * MIB, 2000 * MIB])
async def test_a_call_past_its_memory_fails_and_the_next_does_not(workers, size):
    with pytest.raises(MemoryError):
        await workers.call(eval, f"len(b'x' * {size})", timeout=30, memory=100 * MIB)
    assert await workers.call(eval, f"len(b'x' * {MIB})", timeout=30, memory=100 * MIB) == MIB


async def test_a_worker_that_has_grown_large_gives_its_memory_back(workers):
    pid = await workers.call(os.getpid, timeout=30)
    await workers.call(eval, f"len(b'x' * {250 * MIB})", timeout=30)
    assert await workers.call(os.getpid, timeout=30) != pid

import asyncio

import psutil
import pytest

from monitor.detection import DetectionError, Document, PreviousState, examine
from monitor.probe.parsing import InlineParser
from monitor.target import Kind, Limits, Reading
from tests.detection.watcher import NOW, posts, rss


@pytest.fixture
async def reader():
    async with InlineParser() as quick:
        yield quick


@pytest.fixture
def workers():
    """The processes started since the test began."""
    before = set(psutil.Process().children())
    return lambda: set(psutil.Process().children()) - before


def job(body):
    url = "http://127.0.0.1/feed"
    return Reading(Kind.FEED), Document(url, url, body.encode(), NOW), PreviousState(), Limits()


def jobs(count):
    return [job(rss(*posts(n, n + 1))) for n in range(count)]


async def test_a_few_documents_start_no_process(reader, workers):
    few = jobs(10)
    assert await asyncio.gather(*map(reader.read, few)) == [examine(*each) for each in few]
    assert not workers()


async def test_each_of_a_crowd_gets_its_own_finding_or_error(reader, workers):
    crowd = jobs(400)
    mixed = [each for good in crowd for each in (good, job("<rss><channel>"))]
    results = await asyncio.gather(*map(reader.read, mixed), return_exceptions=True)
    assert results[::2] == [examine(*each) for each in crowd]
    assert all(isinstance(error, DetectionError) for error in results[1::2])
    assert len(workers()) == 1


async def test_a_dying_worker_hands_its_share_back(reader, workers):
    crowd = jobs(400)
    reading = asyncio.gather(*map(reader.read, crowd))
    while not workers():
        await asyncio.sleep(0)
    workers().pop().kill()
    results = await reading
    assert None in results
    assert all(
        result in (None, examine(*each)) for result, each in zip(results, crowd, strict=True)
    )


async def test_a_cancelled_read_leaves_the_others_alone(reader):
    crowd = jobs(400)
    reads = [asyncio.create_task(reader.read(each)) for each in crowd]
    await asyncio.sleep(0)
    for read in reads[::2]:
        read.cancel()
    assert await asyncio.gather(*reads[1::2]) == [examine(*each) for each in crowd[1::2]]

import pytest

from monitor.websub import follow_ups


class Run:
    """Follow-ups in virtual time, whose probes find nothing."""

    def __init__(self):
        self.now, self.asked = 0, []
        self.follow_ups = follow_ups.FollowUps(None, lambda: self.now)

    async def request(self, _database, target_id, _by, now):
        self.asked.append(now)
        self.follow_ups.probed(target_id, pushed=True, found=False)

    async def until(self, end):
        while self.now < end:
            self.now += 1
            await self.follow_ups.request_due()


@pytest.fixture
def run(monkeypatch):
    made = Run()
    monkeypatch.setattr(follow_ups, "request_refresh", made.request)
    made.follow_ups.probed(1, pushed=True, found=False)
    return made


async def test_a_ping_that_finds_nothing_gets_a_few_spaced_probes_more(run):
    await run.until(5000)
    assert run.asked == [5, 25, 115, 515]


async def test_they_end_when_any_probe_finds_an_item(run):
    await run.until(10)
    run.follow_ups.probed(1, pushed=False, found=True)
    await run.until(5000)
    assert run.asked == [5]


async def test_a_new_ping_starts_them_again(run):
    await run.until(200)
    run.follow_ups.probed(1, pushed=True, found=False)
    await run.until(230)
    assert run.asked == [5, 25, 115, 205, 225]

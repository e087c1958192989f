import itertools
from dataclasses import replace
from random import Random

import pytest
from sqlalchemy import select

from monitor.delivery.apprise import AppriseTransport
from monitor.delivery.dispatcher import Dispatcher
from monitor.delivery.messages import messages_for_items
from monitor.delivery.retries import Timing
from monitor.storage.tables import outbox
from tests.support import stored
from tests.support.receiver import Receiver, eventually

QUICK = Timing(first_wait=0.02, longest_wait=0.1, poll=0.05, aside_range=(3600.0, 3600.0))


class Queue:
    """A database with one target, and dispatchers that are stopped when the test ends."""

    def __init__(self, lease, target, row):
        self.lease, self.target, self.row = lease, target, row
        self.dispatchers = []
        self._times = itertools.count(1000)

    async def post(self, destinations, *ids):
        items = [stored.item(self.row, id, detected=next(self._times)) for id in ids]
        messages = messages_for_items(destinations, self.target, items)
        await stored.commit(self.lease, stored.record(self.row, items, messages))
        for dispatcher in self.dispatchers:
            dispatcher.wake()

    async def dispatcher(self, destinations, lease=None, **timing):
        dispatcher = Dispatcher(replace(QUICK, **timing), Random(1))
        self.dispatchers.append(dispatcher)
        await dispatcher.assign(lease or self.lease, destinations)
        return dispatcher

    async def delivered(self, count, name="hook"):
        """Wait until this many messages are recorded as delivered."""

        def total():
            return sum(c.stats()[name].delivered for c in self.dispatchers if name in c.stats())

        await eventually(lambda: total() == count)

    async def rows(self):
        async with self.lease.database.read() as connection:
            return (await connection.execute(select(outbox).order_by(outbox.c.seq))).all()


@pytest.fixture
async def queue(database, monkeypatch):
    monkeypatch.setattr(AppriseTransport, "gather_seconds", 0.02)
    lease, target = await stored.join(database), stored.target("news")
    opened = Queue(lease, target, (await stored.bind(lease, target))["news"])
    yield opened
    for dispatcher in opened.dispatchers:
        await dispatcher.assign(lease, ())


@pytest.fixture
async def receiver():
    async with Receiver() as started:
        yield started

"""A TCP relay in front of Postgres that can go silent, or lose the reply to a commit."""

import asyncio
import contextlib


class Relay:
    def __init__(self, upstream):
        self._upstream = upstream
        self._marker = None
        self._lost = asyncio.Event()
        self._tasks = set()
        self.flowing = asyncio.Event()
        self.flowing.set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def lose_reply_to_commit_after(self, marker):
        """The next transaction that holds `marker` commits, but its client is cut off instead."""
        self._marker = marker
        self._lost.clear()
        await asyncio.wait_for(self._lost.wait(), 60)

    def _accept(self, reader, writer):
        self._tasks.add(asyncio.create_task(self._relay(reader, writer)))

    async def _relay(self, client, to_client):
        server, to_server = await asyncio.open_connection("127.0.0.1", self._upstream)
        doomed = False

        def note_marker(data):
            nonlocal doomed
            if self._marker and self._marker in data:
                self._marker, doomed = None, True
            return False

        def is_lost_reply(data):
            if lost := doomed and b"COMMIT" in data:
                self._lost.set()
            return lost

        async def pump(source, sink, cuts):
            with contextlib.suppress(ConnectionError), contextlib.closing(sink):
                while (data := await source.read(2**16)) and not cuts(data):
                    await self.flowing.wait()
                    sink.write(data)

        await asyncio.gather(
            pump(client, to_server, note_marker), pump(server, to_client, is_lost_reply)
        )

"""A TCP relay in front of Postgres that can go silent, lead elsewhere, or lose a commit's reply."""

import asyncio
import contextlib


class Relay:
    def __init__(self, upstream):
        self.upstream = upstream  # the port that new connections go to
        self._marker = None
        self._last_words = None
        self._lost = asyncio.Event()
        self._tasks = set()
        self._silenced = set()
        self.flowing = asyncio.Event()
        self.flowing.set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def cut(self):
        for task in self._tasks:
            task.cancel()

    def silence_open_connections(self):
        """They pass nothing ever again, not even their end. New ones work."""
        self._silenced |= self._tasks

    def silence_within(self, statement):
        """The next connection that sends `statement` falls silent before the last byte of it."""
        self._last_words = statement

    async def lose_reply_to_commit_after(self, marker):
        """The next transaction that holds `marker` commits, but its client is cut off instead."""
        self._marker = marker
        self._lost.clear()
        await asyncio.wait_for(self._lost.wait(), 60)

    def _accept(self, reader, writer):
        self._tasks.add(asyncio.create_task(self._relay(reader, writer)))

    async def _relay(self, client, to_client):
        server, to_server = await asyncio.open_connection("127.0.0.1", self.upstream)
        doomed, task = False, asyncio.current_task()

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
                while True:
                    data = await source.read(2**16)
                    if task in self._silenced:
                        await asyncio.Future()
                    if not data or cuts(data):
                        return
                    if self._last_words and self._last_words in data:
                        self._last_words, data = None, data[:-1]
                        self._silenced.add(task)
                    await self.flowing.wait()
                    sink.write(data)

        await asyncio.gather(
            pump(client, to_server, note_marker), pump(server, to_client, is_lost_reply)
        )

"""A server on loopback that records the notifications it gets."""

import asyncio
import inspect
import json
import time
from dataclasses import dataclass

from aiohttp import web

from monitor.settings import Channel, Destination


@dataclass
class Received:
    at: float
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Receiver:
    """`answer(received)` gives a status or a response, and may be a coroutine function."""

    def __init__(self, answer=lambda received: 200):
        self.answer = answer
        self.received = []

    async def __aenter__(self):
        server = web.Server(self._handle, handler_cancellation=True, access_log=None)
        self._runner = web.ServerRunner(server, shutdown_timeout=0.05)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.address = f"127.0.0.1:{self._runner.addresses[0][1]}"
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    def webhook(self, name="hook", path="/hook", **settings):
        return Destination(name, Channel.WEBHOOK, f"http://{self.address}{path}", **settings)

    def apprise(self, url="json://{}/hook", name="chat", **settings):
        return Destination(name, Channel.APPRISE, url.format(self.address), **settings)

    @property
    def ids(self):
        """The item in each webhook request."""
        return [each.json["data"]["id"] for each in self.received]

    async def _handle(self, request):
        headers = {name.lower(): value for name, value in request.headers.items()}
        body = await request.content.read()
        received = Received(time.monotonic(), request.raw_path, headers, body)
        self.received.append(received)
        answer = self.answer(received)
        if inspect.isawaitable(answer):
            answer = await answer
        if isinstance(answer, int):
            return web.json_response({}, status=answer)
        return answer


async def eventually(condition, seconds=30):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.01)

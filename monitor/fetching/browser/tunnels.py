"""A SOCKS5 proxy (RFC 1928) for one page: the browser's only way out, under the trust rule."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import cast

from monitor.fetching.browser.traffic import PageTraffic
from monitor.fetching.failures import FetchError

_NO_LOGIN = b"\x05\x00"
_CONNECT_BY_NAME = b"\x05\x01\x00\x03"  # Chromium sends an IP address as a name too
_GRANTED, _REFUSED = (bytes([5, code, 0, 1, 0, 0, 0, 0, 0, 0]) for code in (0, 2))


@asynccontextmanager
async def proxy_for(traffic: PageTraffic) -> AsyncIterator[str]:
    """Gives the proxy's URL. Its connections end with it."""
    tunnels: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(_serve(traffic, reader, writer))
        tunnels.add(task)
        task.add_done_callback(tunnels.discard)

    server = await asyncio.start_server(accept, "127.0.0.1", 0, family=socket.AF_INET)
    try:
        yield f"socks5://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        for task in tunnels:
            task.cancel()
        await asyncio.gather(*tunnels, return_exceptions=True)


async def _serve(
    traffic: PageTraffic, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    near = cast(asyncio.Transport, writer.transport)
    try:
        with suppress(OSError, EOFError, UnicodeError):
            host, port = await _greet(reader, writer)
            try:
                far = (await traffic.connect(host, port)).transport
            except FetchError:
                writer.write(_REFUSED)
                return
            try:
                writer.write(_GRANTED)
                ended = asyncio.Event()
                near.set_protocol(_Relay(far, ended))
                far.set_protocol(_Relay(near, ended))
                await ended.wait()
            finally:
                far.abort()
    finally:
        writer.close()


async def _greet(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> tuple[str, int]:
    _, methods = await reader.readexactly(2)
    await reader.readexactly(methods)
    writer.write(_NO_LOGIN)
    request = await reader.readexactly(5)
    if not request.startswith(_CONNECT_BY_NAME):
        raise EOFError
    address = await reader.readexactly(request[4] + 2)
    return address[:-2].decode("ascii"), int.from_bytes(address[-2:])


class _Relay(asyncio.Protocol):
    """Passes what one side sends to the `other`, no faster than that takes it."""

    def __init__(self, other: asyncio.Transport, ended: asyncio.Event) -> None:
        self._other = other
        self._ended = ended

    def data_received(self, data: bytes) -> None:
        if not self._other.is_closing():
            self._other.write(data)

    def pause_writing(self) -> None:
        self._other.pause_reading()

    def resume_writing(self) -> None:
        self._other.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self._ended.set()

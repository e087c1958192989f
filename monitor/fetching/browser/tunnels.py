"""A SOCKS5 proxy (RFC 1928) for one page: the browser's only way out, under the trust rule."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress

from monitor.fetching.browser.traffic import PageTraffic
from monitor.fetching.failures import FetchError

_COPY_BYTES = 64 * 1024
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
    with closing(writer), suppress(OSError, EOFError, UnicodeError):
        host, port = await _greet(reader, writer)
        try:
            far = await traffic.connect(host, port)
        except (FetchError, OSError):
            writer.write(_REFUSED)
            return
        writer.write(_GRANTED)
        copies = [
            asyncio.create_task(_copy(reader, far.writer)),
            asyncio.create_task(_copy(far.reader, writer)),
        ]
        try:
            await asyncio.wait(copies, return_when=asyncio.FIRST_COMPLETED)
        finally:
            far.writer.transport.abort()
            for copy in copies:
                copy.cancel()


async def _greet(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> tuple[str, int]:
    _, methods = await reader.readexactly(2)
    await reader.readexactly(methods)
    writer.write(_NO_LOGIN)
    request = await reader.readexactly(5)
    if not request.startswith(_CONNECT_BY_NAME):
        raise EOFError
    address = await reader.readexactly(request[4] + 2)
    return address[:-2].decode("ascii"), int.from_bytes(address[-2:])


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Pass on what one side sends, no faster than the other takes it."""
    with suppress(OSError):
        while data := await reader.read(_COPY_BYTES):
            writer.write(data)
            await writer.drain()

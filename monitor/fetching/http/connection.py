"""Watch a connection that aiohttp speaks HTTP on, and read the body of an answer from it.

aiohttp does not say who answered or how a connection ended, and it has no bound on idle
connections or on the total size of headers. `Connection` adds these. It is an asyncio protocol
that stands between the transport and aiohttp's own protocol, and it changes no byte.

All use of aiohttp's undocumented parts for this is here: `add_callback` and `protocol` of a pooled
connection, and `should_close` and `exception` of that protocol.
"""

import asyncio
import resource
import ssl
from contextvars import ContextVar
from typing import Any

import aiohttp
from aiohttp.connector import Connection as PooledConnection
from aiohttp.http import HttpProcessingError

from monitor.fetching import failures
from monitor.fetching.failures import FetchError
from monitor.fetching.http.tls import expiry_of, leftover_bytes
from monitor.fetching.types import Fault

_MAX_IDLE = 1024
_MAX_UNREAD_BYTES = 256 * 1024  # then the server has to wait for the reader
_MAX_FRAMING_BYTES = 2**20  # of headers, or between two pieces of a body
_BODILESS = (101, 204, 304)
_ENDLESS_FRAMING = "a chunk's header or a trailer does not end"

# The connection of the request that this task is making. `ClientResponse.connection` will not do,
# because it is already None when the body is short or absent.
_connection: ContextVar["Connection | None"] = ContextVar("connection")


class StaleConnectionError(Exception):
    """The server had given up on a connection that was kept alive. A new one may work."""


class Reply:
    """An answer whose headers have arrived. Call `close` when done with its body."""

    def __init__(self, response: aiohttp.ClientResponse) -> None:
        connection = _connection.get()
        assert connection is not None
        self.status = response.status
        self.headers = response.headers
        self.connection = connection
        self._response = response
        if not response.content.is_eof():
            connection.begin_body(response.content)

    @property
    def length(self) -> int | None:
        """The size of the body before decompression, if the server has stated it."""
        bodiless = self._response.method == "HEAD" or self.status in _BODILESS
        return None if bodiless else self._response.content_length

    @property
    def at_end(self) -> bool:
        return self._response.content.at_eof()

    async def read(self) -> bytes:
        """The part of the body that has arrived since the last call. Empty only at its end."""
        body = self._response.content
        try:
            data = body.read_nowait()
            return data if data or body.is_eof() else await self.connection.wait_for_more(body)
        except aiohttp.ClientError as error:
            raise failures.from_exception(error) from None

    def close(self) -> None:
        """If some of the body is still to come, this closes the connection."""
        if not self._response.closed:
            self._response.release()


class IdleConnections(set["Connection"]):
    """The connections that are kept alive, which may take a quarter of the limit on open files."""

    def __init__(self) -> None:
        files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self.capacity = min(files // 4, _MAX_IDLE) if files > 0 else _MAX_IDLE


class Connection(asyncio.Protocol):
    """One open connection, which carries one request at a time."""

    def __init__(self, pooled: PooledConnection, direct: bool, https: bool) -> None:
        """`direct` means that there is no proxy, so the other end is the `peer` that answers."""
        assert pooled.transport and pooled.protocol is not None
        self._transport, self._aiohttp = pooled.transport, pooled.protocol
        self._transport.set_protocol(self)
        info = self._transport.get_extra_info
        self.peer: str | None = (info("peername") or (None,))[0] if direct else None
        self._tls: ssl.SSLObject | None = info("ssl_object")
        self.certificate_expires = expiry_of(self._tls) if https else None
        self.requests = 0  # how many it has carried, including the current one
        self._idle: IdleConnections | None = None
        self._lost_to: Exception | None = None

    def begin_request(self, pooled: PooledConnection, idle: IdleConnections | None) -> None:
        """After the request, the connection joins `idle` if there is room, or else is closed."""
        self.requests += 1
        self._idle = idle
        if idle:
            idle.discard(self)
        self._in_use = self._reader_waits = True
        self._unread = 0  # bytes that have arrived since the reader last began to wait
        self._body: aiohttp.StreamReader | None = None  # set while one is arriving
        self._error: FetchError | None = None
        pooled.add_callback(self._end_request)

    def why_no_headers(self, cause: Exception) -> Exception:
        """The error to raise when aiohttp has failed with `cause` before an answer's body."""
        if self._error:
            return self._error
        if not isinstance(cause, OSError | aiohttp.ClientConnectionError):
            return failures.from_exception(cause)
        if self._unread:
            return failures.not_http("it ends within its headers")
        if self.requests > 1:
            return StaleConnectionError()
        message = failures.NO_ANSWER
        # With TLS 1.3 a server rejects a client only after the handshake has seemed to succeed.
        if isinstance(self._lost_to, ssl.SSLError):
            message += f": {failures.reason(self._lost_to)}"
        elif self.certificate_expires:
            message += " (it may want a client certificate)"
        return FetchError(Fault.NETWORK, message)

    def begin_body(self, body: aiohttp.StreamReader) -> None:
        """The headers have arrived, and the rest of `body` is still to come."""
        self._body, self._reader_waits = body, False
        self._check_parser()

    async def wait_for_more(self, body: aiohttp.StreamReader) -> bytes:
        """Let the server send again, and wait for the next part of `body`."""
        self._unread, self._reader_waits = 0, True
        if not self._transport.is_closing():
            self._transport.resume_reading()
        try:
            return await body.readany()
        finally:
            if self._body is body:  # after its last byte, another request may have taken over
                self._reader_waits = False

    def close(self) -> None:
        """Close at once. A polite TLS close would hold the descriptor until the server agrees."""
        self._transport.abort()

    # The transport calls the next five methods, and each passes the event on to aiohttp.

    def data_received(self, data: bytes) -> None:
        if not self._in_use:  # aiohttp would take these bytes for the next request's answer
            self.close()
            return
        if self._reader_waits and self._unread > _MAX_FRAMING_BYTES:
            too_long = FetchError(Fault.LIMIT, "the headers are over the limit of 1 MiB")
            self._fail(failures.not_http(_ENDLESS_FRAMING) if self._body else too_long)
            return
        self._unread += len(data)
        if self._body is None:
            # aiohttp drops all that it has parsed in a call that ends in an error. So the headers
            # go by themselves, and junk after the answer cannot spoil it.
            head, end, data = data.partition(b"\r\n\r\n")
            self._aiohttp.data_received(head + end)
        if data:
            self._aiohttp.data_received(data)
        if self._in_use:
            self._check_parser()
            # aiohttp's own pause also stops its parser, and can lose the end of a body that way.
            lagging = self._unread > _MAX_UNREAD_BYTES and not self._reader_waits
            if lagging and not self._transport.is_closing():
                self._transport.pause_reading()
        elif self._aiohttp.should_close:  # something has followed the end of the answer
            self.close()

    def eof_received(self) -> None:
        self._aiohttp.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost_to = exc
        if self._idle:
            self._idle.discard(self)
        if self._body and self._tls and (data := leftover_bytes(self._tls)):
            self.data_received(data)
        # Where no length is stated, aiohttp would take even a reset for the end of the body.
        if self._body and exc:
            self._fail(FetchError(Fault.NETWORK, failures.CUT_OFF))
        self._aiohttp.connection_lost(exc)

    def pause_writing(self) -> None:
        self._aiohttp.pause_writing()

    def resume_writing(self) -> None:
        self._aiohttp.resume_writing()

    def _check_parser(self) -> None:
        """aiohttp does not tell a body's reader of a broken chunk, and would leave it waiting."""
        error = self._aiohttp.exception()
        if self._body and isinstance(error, HttpProcessingError):
            cause = failures.from_parser(error.message)
            self._fail(failures.not_http(_ENDLESS_FRAMING) if cause.fault is Fault.LIMIT else cause)

    def _fail(self, error: FetchError) -> None:
        self._error = self._error or error
        if self._body and not self._body.is_eof():
            self._body.set_exception(self._error)
        self.close()

    def _end_request(self) -> None:
        self._in_use, self._body, idle = False, None, self._idle
        reusable = not (self._aiohttp.should_close or self._transport.is_closing())
        if reusable and idle is not None and len(idle) < idle.capacity:
            idle.add(self)
        else:
            self.close()


class Connector(aiohttp.TCPConnector):
    """Puts a `Connection` on each connection that it hands out."""

    def __init__(self, idle: IdleConnections | None, direct: bool, **dial_options: Any) -> None:
        # No limit, because a wait for a free connection would count against the probe's timeout.
        super().__init__(limit=0, use_dns_cache=False, force_close=idle is None, **dial_options)
        self._kept = idle
        self._dials_targets = direct

    async def connect(
        self, req: aiohttp.ClientRequest, *args: Any, **kwargs: Any
    ) -> PooledConnection:
        pooled = await super().connect(req, *args, **kwargs)
        if pooled.transport is None:
            pooled.close()
            raise aiohttp.ServerDisconnectedError
        connection = pooled.transport.get_protocol()
        if not isinstance(connection, Connection):
            direct = self._dials_targets and req.proxy is None
            connection = Connection(pooled, direct, req.url.scheme == "https")
        connection.begin_request(pooled, self._kept)
        _connection.set(connection)
        return pooled


async def name_failures(
    request: aiohttp.ClientRequest, handler: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """A middleware that replaces aiohttp's errors with ours, which also stops its retries."""
    _connection.set(None)
    try:
        return await handler(request)
    except BaseException as error:
        if connection := _connection.get():
            connection.close()
        if not isinstance(error, Exception):
            raise
        cause = connection.why_no_headers(error) if connection else _why_unconnected(request, error)
        raise cause from None


def _why_unconnected(request: aiohttp.ClientRequest, error: Exception) -> FetchError:
    if isinstance(error, aiohttp.ServerDisconnectedError):
        return FetchError(Fault.NETWORK, failures.NO_ANSWER)
    if isinstance(error, aiohttp.ClientConnectorError) and request.url.scheme == "https":
        cause = error.__cause__
        if isinstance(cause, ConnectionResetError):  # aiohttp reports it as a failed dial
            return FetchError(Fault.NETWORK, failures.failed_handshake(error.host, cause))
    return failures.from_exception(error)

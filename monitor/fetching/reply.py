"""An HTTP/1.1 answer as it arrives. llhttp does the parsing.

aiohttp's client is not used for probes. It takes more CPU time for a 304, and it can neither send
an ETag that is not UTF-8 nor read an answer that states its length twice.
"""

import asyncio
import re
import ssl
from typing import TYPE_CHECKING

import httptools
from multidict import CIMultiDict

from monitor.fetching.failures import HEADER_BYTES, HEADER_COUNT, FetchError, reason
from monitor.fetching.values import Fault

if TYPE_CHECKING:
    from monitor.fetching.wire import Wire

_HEAD_BYTES = 2**20  # also the most that may come between two pieces of a body
_BUFFER = 256 * 1024  # of body that nobody has read yet; then the server has to wait
_BODILESS = (101, 204, 304)
_END_OF_HEAD = re.compile(rb"\n\r?\n")
_LENGTH_LINE = re.compile(rb"\ncontent-length:([^\r\n]*)\r?(?=\n)", re.IGNORECASE)


class NoAnswerError(FetchError):
    """The connection closed before the first byte of an answer."""

    def __init__(self, wire: "Wire") -> None:
        message = "the server closed the connection without an answer"
        # With TLS 1.3 a server rejects a client only after the handshake has seemed to succeed.
        if isinstance(wire.error, ssl.SSLError):
            message += f": {reason(wire.error)}"
        elif wire.certificate_expires:
            message += " (it may want a client certificate)"
        super().__init__(Fault.NETWORK, message)


class Reply:
    """Its `Wire` feeds it, and the `on_` methods are the parser's callbacks."""

    def __init__(self, wire: "Wire", bodiless: bool) -> None:
        self.wire = wire
        self.status = 0  # until the head is whole
        self.headers: CIMultiDict[str] = CIMultiDict()
        self._bodiless = bodiless
        self._parser: httptools.HttpResponseParser | None = None
        self._head = b""
        self._pieces: list[bytes] = []
        self._buffered = self._since_piece = 0
        self._complete = self._reusable = False
        self._error: FetchError | None = None
        self._waiter: asyncio.Future[None] | None = None

    @property
    def length(self) -> int | None:
        """Of the body as it is sent, if the server has said."""
        stated = self.headers.get("Content-Length", "")
        return int(stated) if stated.isdecimal() and not self._bodiless else None

    @property
    def at_end(self) -> bool:
        return self._complete and not self._pieces

    async def read(self) -> bytes:
        """What has come of the body since the last call; nothing only at its end."""
        while not self._pieces and not self._complete:
            await self.progress()
        data, self._pieces = b"".join(self._pieces), []
        if self._buffered > _BUFFER:
            self.wire.resume()
        self._buffered = 0
        return data

    def finish(self, reuse: bool = True) -> None:
        """Done with the body. If some of it is still to come, the connection is closed."""
        wire, self._parser = self.wire, None
        if wire.reply is self:
            wire.reply = None
            if reuse and self._complete and self._reusable and self._buffered <= _BUFFER:
                wire.keep(wire)
            else:
                wire.close()

    def progress(self) -> asyncio.Future[None]:
        if self._error:
            raise self._error
        self._waiter = self.wire.loop.create_future()
        return self._waiter

    def feed(self, data: bytes) -> None:
        try:
            while data and not self.status:
                data = self._feed_head(data)
            if data:
                self._feed_body(data)
        except FetchError as error:
            self._error, self._reusable = self._error or error, False
            self.wire.close()
        self._wake()

    def feed_end(self) -> None:
        """The connection has closed, which is how a body with no length and no chunks ends."""
        self._reusable = False
        chunked = "chunked" in self.headers.get("Transfer-Encoding", "").lower()
        if self._error or self._complete:
            pass
        elif not self.status:
            self._error = (
                _not_http("it ends within its headers") if self._head else NoAnswerError(self.wire)
            )
        elif not self.wire.error and self.length is None and not chunked:
            self._complete = True
        else:
            self._error = FetchError(Fault.NETWORK, "the body was cut off before its end")
        self._wake()

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self.status:  # trailers are ignored
            text = value.decode("utf-8", "surrogateescape").strip(" \t")
            self.headers.add(name.decode("latin-1"), text)

    def on_body(self, piece: bytes) -> None:
        if not self._complete:
            self._pieces.append(piece)
            self._buffered += len(piece)
            self._since_piece = 0

    def on_message_begin(self) -> None:
        self._reusable = False  # matters when junk follows the answer

    def on_headers_complete(self) -> None:
        if self._parser and not self.status:
            self._reusable = self._parser.should_keep_alive()

    def on_message_complete(self) -> None:
        self._complete = True

    def _feed_head(self, data: bytes) -> bytes:
        """Returns what follows the head. An interim answer, such as 103, is skipped."""
        searched = max(0, len(self._head) - 2)
        data = self._head + data if searched else (self._head + data).lstrip(b"\r\n")
        if not b"HTTP/".startswith(data[:5]):
            raise _not_http("it has no status line")
        end = _END_OF_HEAD.search(data, searched)
        head = data[: end.end()] if end else data
        _check_size(head)
        self._head = b"" if end else head
        if end:
            status = self._parse_head(head)
            if status >= 200 or status == 101:
                self.status = status
                self._bodiless = self._bodiless or status in _BODILESS
            self._complete = bool(self.status) and (self._complete or self._bodiless)
        return data[len(head) :]

    def _parse_head(self, head: bytes) -> int:
        self.headers.clear()
        self._parser = parser = httptools.HttpResponseParser(self)
        parser.set_dangerous_leniencies(  # as lenient as browsers are
            lenient_headers=True,
            lenient_optional_cr_before_lf=True,
            lenient_spaces_after_chunk_size=True,
        )
        try:
            parser.feed_data(head)
        except httptools.HttpParserUpgrade:
            self._reusable = False
        except httptools.HttpParserError as error:
            if (mended := _with_one_length(head)) != head:
                return self._parse_head(mended)
            raise _not_http(str(error)) from None
        return parser.get_status_code()

    def _feed_body(self, data: bytes) -> None:
        if self._complete or self._parser is None:
            raise _not_http("it goes on after its end")
        self._since_piece += len(data)
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            raise _not_http(str(error)) from None
        if self._since_piece > _HEAD_BYTES:
            raise _not_http("a chunk's header or a trailer does not end")
        if self._buffered > _BUFFER:
            self.wire.pause()

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)


def _not_http(cause: str) -> FetchError:
    return FetchError(Fault.NETWORK, f"the answer is not valid HTTP: {cause}")


def _check_size(head: bytes) -> None:
    if len(head) > HEADER_BYTES and max(map(len, head.split(b"\n"))) > HEADER_BYTES:
        raise FetchError(Fault.LIMIT, f"a header is over the limit of {HEADER_BYTES // 1024} KiB")
    if head.count(b"\n") > HEADER_COUNT + 2:
        raise FetchError(Fault.LIMIT, f"the answer is over the limit of {HEADER_COUNT} headers")
    if len(head) > _HEAD_BYTES:
        raise FetchError(Fault.LIMIT, "the headers are over the limit of 1 MiB")


def _with_one_length(head: bytes) -> bytes:
    """RFC 9110, section 8.6: a Content-Length that is repeated with one value stands for that."""
    stated = {part.strip() for line in _LENGTH_LINE.findall(head) for part in line.split(b",")}
    if len(stated) != 1:
        return head
    status_line, _, rest = _LENGTH_LINE.sub(b"", head).partition(b"\n")
    return b"%b\nContent-Length: %b\r\n%b" % (status_line, stated.pop(), rest)

"""Say in words why a fetch or a webhook failed.

aiohttp's own messages quote whole URLs and proxy passwords, so they are never passed on.
"""

import os
import re
import ssl
from http import HTTPStatus

import aiohttp

from monitor.fetching.types import Fault

HEADER_BYTES = 64 * 1024
HEADER_COUNT = 256

CUT_OFF = "the body was cut off before its end"
NO_ANSWER = "the server closed the connection without an answer"


class FetchError(Exception):
    """Ends a fetch. The fetcher masks its message and returns it as a `Failure`."""

    def __init__(
        self,
        fault: Fault,
        message: str,
        status: int | None = None,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(message)
        self.fault = fault
        self.status = status
        self.retry_after = retry_after

    def within(self, step: str) -> "FetchError":
        """The same error, with the step that failed before its message."""
        return FetchError(self.fault, f"{step}: {self}", self.status, self.retry_after)


def status_line(status: int) -> str:
    """`HTTP 404 Not Found`, with the standard's phrase and not the server's."""
    try:
        return f"HTTP {status} {HTTPStatus(status).phrase}"
    except ValueError:
        return f"HTTP {status}"


def from_exception(error: Exception) -> FetchError:
    """Any error of a request, as one whose message is safe to show."""
    match error:
        case FetchError():
            return error
        case aiohttp.ClientHttpProxyError():
            message = f"the proxy refused the tunnel: {status_line(error.status)}"
        case aiohttp.ClientResponseError():
            return from_parser(error.message)
        case aiohttp.ClientConnectorError():
            message = _unconnected(error)
        case aiohttp.ClientPayloadError() | aiohttp.http.HttpProcessingError():
            message = CUT_OFF
        case OSError():
            message = f"the connection failed: {reason(error)}"
        case aiohttp.ClientConnectionError():
            message = "the connection was closed before the answer's end"
        case ValueError():
            message = "the address is not a valid URL"
        case _:
            message = f"the request could not be made ({type(error).__name__})"
    return FetchError(Fault.NETWORK, message)


def from_parser(complaint: str) -> FetchError:
    """From the message of aiohttp's parser. Its status 400 is dropped: the server never sent it."""
    if complaint.startswith("Got more than"):
        return FetchError(Fault.LIMIT, f"a header is over the limit of {HEADER_BYTES // 1024} KiB")
    if complaint.startswith("Too many headers"):
        return FetchError(Fault.LIMIT, f"the answer is over the limit of {HEADER_COUNT} headers")
    if "Expected HTTP/" in complaint:
        return not_http("it has no status line")
    # What follows the colon quotes the server's bytes, perhaps with half a secret in them.
    return not_http(re.split(r"[:\n]", complaint, maxsplit=1)[0])


def not_http(cause: str) -> FetchError:
    return FetchError(Fault.NETWORK, f"the answer is not valid HTTP: {cause}")


def failed_lookup(host: str, error: OSError) -> str:
    return f"DNS look-up of {host} failed: {reason(error)}"


def failed_handshake(host: str, error: OSError) -> str:
    return f"the TLS handshake with {host} failed: {reason(error)}"


def reason(error: OSError) -> str:
    """The cause in a few lower-case words, such as `connection refused`."""
    if isinstance(error, ssl.SSLError):
        return str(getattr(error, "reason", None) or "TLS error").replace("_", " ").lower()
    if error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    return (error.strerror or str(error) or "closed by the other side").lower()


def _unconnected(error: aiohttp.ClientConnectorError) -> str:
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        why = getattr(error.certificate_error, "verify_message", "it cannot be verified")
        return f"the TLS certificate of {error.host} is not trusted: {why}"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return failed_lookup(error.host, error.os_error)
    if isinstance(error, aiohttp.ClientSSLError):
        return failed_handshake(error.host, error.os_error)
    role = "the proxy " if isinstance(error, aiohttp.ClientProxyConnectionError) else ""
    return f"cannot connect to {role}{error.host} port {error.port}: {reason(error.os_error)}"

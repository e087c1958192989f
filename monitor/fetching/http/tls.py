"""Build the TLS context for a target's settings, and read when a certificate expires."""

import asyncio
import os
import ssl
import tempfile
from contextlib import suppress
from contextvars import ContextVar
from datetime import datetime
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

from monitor.fetching.cache import Cache
from monitor.fetching.failures import FetchError
from monitor.fetching.types import Fault

_Settings = tuple[str | None, bool, str | None, str | None]
_EXPLICIT_VERSION, _UTC_TIME = 0xA0, 0x17  # DER tags
_RECORD_BYTES = 16 * 1024

# Behind an https proxy there are two layers of TLS. This is the one that this task last opened
# to a proxy.
_proxy_layer: ContextVar[ssl.SSLObject] = ContextVar("proxy_layer")
# For each layer to a target: the proxy's layer below it, and the buffer that it reads from.
_layers_below = WeakKeyDictionary[ssl.SSLObject, tuple[ssl.SSLObject, ssl.MemoryBIO]]()


class TlsContexts:
    """A cache of contexts. Each is built on first use, and again when one of its files changes."""

    def __init__(self) -> None:
        self._contexts: Cache[_Settings, tuple[list[int], ssl.SSLContext]] = Cache(256)
        self._building = asyncio.Lock()

    async def get(
        self,
        ca_file: str | None,
        verify: bool = True,
        client_cert: str | None = None,
        client_key: str | None = None,
    ) -> ssl.SSLContext:
        settings = (ca_file, verify, client_cert, client_key)
        file_times = [_modified_time(path) for path in (ca_file, client_cert, client_key) if path]
        known = self._contexts.get(settings)
        if known is None or known[0] != file_times:
            async with self._building:
                known = self._contexts.get(settings)
                if known is None or known[0] != file_times:
                    known = (file_times, await asyncio.to_thread(_build, *settings))
                    self._contexts.put(settings, known)
        return known[1]


class ProxiedContext(ssl.SSLContext):
    """Two contexts in one, for an https target behind an https proxy.

    aiohttp uses one context for both handshakes. The target's would show its client certificate
    to the proxy, and with `tls_verify: false` would give the proxy's password to an impostor.
    Proxy and target may share a host name, so the target's is marked with `TARGET_PREFIX`.
    """

    TARGET_PREFIX = "target:"
    _proxy: ssl.SSLContext
    _target: ssl.SSLContext

    @staticmethod
    @lru_cache(64)  # aiohttp reuses a connection only for the same context
    def of(proxy: ssl.SSLContext, target: ssl.SSLContext) -> "ProxiedContext":
        context = ProxiedContext(ssl.PROTOCOL_TLS_CLIENT)
        context._proxy, context._target = proxy, target
        return context

    def wrap_bio(self, incoming: ssl.MemoryBIO, *args: Any, **kwargs: Any) -> ssl.SSLObject:
        given = kwargs["server_hostname"]
        name = kwargs["server_hostname"] = given.removeprefix(self.TARGET_PREFIX)
        if name == given:
            _proxy_layer.set(layer := self._proxy.wrap_bio(incoming, *args, **kwargs))
        else:
            layer = self._target.wrap_bio(incoming, *args, **kwargs)
            _layers_below[layer] = (_proxy_layer.get(), incoming)
        return layer


def leftover_bytes(layer: ssl.SSLObject) -> bytes:
    """Decrypt what a closed connection had received but not yet delivered.

    Behind an https proxy, asyncio drops this if the server closes while reading is paused.
    """
    if layer in _layers_below:
        proxy_layer, incoming = _layers_below.pop(layer)
        incoming.write(leftover_bytes(proxy_layer))
    data = b""
    with suppress(ssl.SSLError):
        while piece := layer.read(_RECORD_BYTES):
            data += piece
    return data


def expiry_of(connection: ssl.SSLObject | None) -> float | None:
    """The certificate's `notAfter`. Read from DER, because `ssl` decodes only a verified one."""
    try:
        der = connection.getpeercert(binary_form=True) if connection else None
        fields = _elements(_elements(_elements(der or b"")[0][1])[0][1])
        # RFC 5280, section 4.1: after the version come a serial, an algorithm and the issuer.
        validity = [content for tag, content in fields if tag != _EXPLICIT_VERSION][3]
        tag, text = _elements(validity)[1]
        century = b"" if tag != _UTC_TIME else b"20" if text < b"50" else b"19"
        return datetime.strptime((century + text).decode(), "%Y%m%d%H%M%S%z").timestamp()
    except (IndexError, ValueError):
        return None


def _elements(der: bytes) -> list[tuple[int, bytes]]:
    """The tag and content of each element of a DER sequence."""
    found = []
    while der:
        start, size = 2, der[1]
        if size > 0x80:
            start += size - 0x80
            size = int.from_bytes(der[2:start])
        found.append((der[0], der[start : start + size]))
        der = der[start + size :]
    return found


def _modified_time(path: str) -> int:
    try:
        return os.stat(path).st_mtime_ns
    except OSError:  # reading it will say why
        return 0


def _build(
    ca_file: str | None, verify: bool, client_cert: str | None, client_key: str | None
) -> ssl.SSLContext:
    if verify:
        # The system's authorities stay beside `ca_file`, for redirects to public sites.
        context = ssl.create_default_context()
        # Python 3.13 demands extensions that a CA made with plain `openssl req` does not have.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    else:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["http/1.1"])
    if ca_file and verify:
        try:
            context.load_verify_locations(cadata=_read_pem(ca_file, "the CA file"))
        except ssl.SSLError:
            raise _unreadable("the CA file", ca_file, "no PEM certificate") from None
    if client_cert:
        _load_client(context, client_cert, client_key)
    return context


def _load_client(context: ssl.SSLContext, cert: str, key: str | None) -> None:
    def encrypted() -> bytes:  # without this OpenSSL would ask for a password on the terminal
        raise _unreadable("the key in", key or cert, "it is encrypted; decrypt it first")

    pem = _read_pem(cert, "client_cert") + (_read_pem(key, "client_key") if key else "")
    if "PRIVATE KEY-----" not in pem:
        raise _unreadable("the key in", key or cert, "no PEM private key (see client_key)")
    # OpenSSL takes only a path. This file has no name, and only this process can open it.
    with tempfile.TemporaryFile("w+") as file:
        file.write(pem)
        file.seek(0)
        try:
            context.load_cert_chain(f"/dev/fd/{file.fileno()}", password=encrypted)
        except ssl.SSLError as error:
            mismatch = "MISMATCH" in str(error)
            why = "the key belongs to another certificate" if mismatch else "no PEM certificate"
            raise _unreadable("client_cert", cert, why) from None


def _read_pem(path: str, role: str) -> str:
    """Only the ASCII matters: this drops a BOM, UTF-16's zeros and accents in comments."""
    try:
        with open(path, "rb") as file:
            return file.read().decode("ascii", "ignore").replace("\0", "") + "\n"
    except OSError as error:
        raise _unreadable(role, path, error.strerror or "") from None


def _unreadable(role: str, path: str, why: str) -> FetchError:
    return FetchError(Fault.NETWORK, f"cannot read {role} {path}: {why}")

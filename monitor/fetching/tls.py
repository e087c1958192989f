"""TLS contexts for private certificate authorities."""

import asyncio
import os
import ssl

from monitor.fetching.cache import Cache
from monitor.fetching.failures import FetchError
from monitor.fetching.values import Fault


class Authorities:
    """Each context is built on first use, and again only when its file changes."""

    def __init__(self) -> None:
        self._contexts: Cache[str, tuple[int, ssl.SSLContext]] = Cache(256)
        self._building = asyncio.Lock()

    async def context(self, ca_file: str) -> ssl.SSLContext:
        try:
            version = os.stat(ca_file).st_mtime_ns
            async with self._building:
                known = self._contexts.get(ca_file)
                if known is None or known[0] != version:
                    known = (version, await asyncio.to_thread(_build, ca_file))
                    self._contexts.put(ca_file, known)
        except OSError as error:
            why = "no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
            raise FetchError(Fault.NETWORK, f"cannot read the CA file {ca_file}: {why}") from None
        return known[1]


def _build(ca_file: str) -> ssl.SSLContext:
    # The system's authorities stay, so that a redirect to a public site still verifies.
    context = ssl.create_default_context()
    with open(ca_file, "rb") as file:
        context.load_verify_locations(cadata=_pem(file.read()))
    context.set_alpn_protocols(["http/1.1"])
    return context


def _pem(data: bytes) -> str:
    """Only the ASCII matters: this drops a BOM, UTF-16's zeros and accents in comments."""
    return data.decode("ascii", "ignore").replace("\0", "") or "\n"

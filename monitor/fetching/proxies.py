"""Choose a request's proxy, from the target's setting or the usual environment variables."""

from base64 import b64encode
from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from urllib.parse import unquote_to_bytes
from urllib.request import getproxies_environment

from yarl import URL

from monitor.fetching.failures import FetchError
from monitor.fetching.headers import Headers
from monitor.fetching.values import Fault

SOCKS_PORT = 1080

_SOCKS = ("socks5", "socks5h", "socks4", "socks4a")


class Proxies:
    """The usual variables, as they were when the process started fetching."""

    def __init__(self) -> None:
        self._by_scheme = getproxies_environment()
        entries = self._by_scheme.pop("no", "").lower().replace(",", " ").split()
        self._everything = "*" in entries
        self._names = {entry.lstrip("*.") for entry in entries}
        self._networks: list[IPv4Network | IPv6Network] = []
        for entry in entries:
            with suppress(ValueError):
                self._networks.append(ip_network(entry.strip("[]"), strict=False))

    def choose(self, configured: str | None, url: URL) -> URL | None:
        if configured is not None:
            return _parse(configured) if configured else None
        if not self._by_scheme:
            return None
        proxy = self._by_scheme.get(url.scheme) or self._by_scheme.get("all")
        return _parse(proxy) if proxy and not self._exempt(url) else None

    def _exempt(self, url: URL) -> bool:
        host = (url.host_subcomponent or "").rstrip(".")
        try:
            address = ip_address(host.strip("[]"))
        except ValueError:
            labels = host.split(".")
            names = [".".join(labels[start:]) for start in range(len(labels))]
        else:
            if any(address in network for network in self._networks):
                return True
            names = [host]
        return self._everything or any(
            name in self._names or f"{name}:{url.port}" in self._names for name in names
        )


def is_socks(proxy: URL) -> bool:
    return proxy.scheme in _SOCKS


def login(proxy: URL) -> Headers:
    """The header with an HTTP proxy's credentials, if its URL has any."""
    if not (proxy.raw_user or proxy.raw_password):
        return ()
    pair = f"{proxy.raw_user or ''}:{proxy.raw_password or ''}"
    return (("Proxy-Authorization", f"Basic {b64encode(unquote_to_bytes(pair)).decode()}"),)


@lru_cache(64)
def _parse(proxy: str) -> URL:
    with suppress(ValueError):
        url = URL(proxy if "://" in proxy else f"http://{proxy}")
        if url.scheme in ("http", "https", *_SOCKS) and url.host:
            return url
    message = "the proxy's address must be an http:// or https:// URL, or a socks5:// one"
    raise FetchError(Fault.NETWORK, message)

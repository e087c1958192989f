"""Links on the pages: to the addresses that targets give, and between the pages."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import urlencode

from monitor.text import MASK, printable

_WEB_ADDRESS = re.compile(r"https?://[^\s/\\][^\t\n]*", re.IGNORECASE)


def web_link(url: str | None) -> str | None:
    """Only http(s) is a link. An address with a masked secret would lead nowhere."""
    if url and _WEB_ADDRESS.fullmatch(url) and MASK not in url and printable(url) == url:
        return url
    return None


def address(path: str, **parameters: object) -> str:
    """Relative, so that the pages also work under a proxy's prefix."""
    query = urlencode({name: value for name, value in parameters.items() if value})
    return f"{path}?{query}" if query else path


@dataclass(frozen=True, slots=True)
class Location:
    """The page being shown. Its links and forms change some parameters and keep the others."""

    path: str
    parameters: Mapping[str, object]

    def link(self, anchor: str = "", **changes: object) -> str:
        link = address(self.path, **{**self.parameters, **changes})
        return f"{link}#{anchor}" if anchor else link

    def without(self, *names: str) -> list[tuple[str, object]]:
        return [(k, value) for k, value in self.parameters.items() if value and k not in names]

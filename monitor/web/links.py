"""Addresses on pages: which of a target's may be links, and those between the pages."""

import re
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urlencode

from monitor.storage.listing import Sort, TargetFilter
from monitor.target import MASK
from monitor.text import printable

PAGE_SIZE = 50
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
class PageView:
    """Which targets the table shows, and in what order."""

    selection: TargetFilter
    sort: Sort = Sort.SHARE
    reverse: bool = False
    page: int = 1

    @property
    def descending(self) -> bool:
        """Names start at A, and figures at the largest."""
        return (self.sort is not Sort.NAME) != self.reverse

    @property
    def places(self) -> range:
        return range((self.page - 1) * PAGE_SIZE, self.page * PAGE_SIZE)

    def at_page(self, page: int) -> str:
        return replace(self, page=page)._address()

    def sorted_by(self, sort: str) -> str:
        again = sort == self.sort and not self.reverse
        return PageView(self.selection, Sort(sort), again)._address()

    def showing(self, **changes: Any) -> str:
        return PageView(replace(self.selection, **changes), self.sort, self.reverse)._address()

    def _address(self) -> str:
        link = address(
            "./",
            q=self.selection.search,
            group=self.selection.group,
            state=self.selection.condition,
            sort=self.sort is not Sort.SHARE and self.sort,
            reverse=int(self.reverse),
            page=self.page > 1 and self.page,
        )
        return f"{link}#targets"

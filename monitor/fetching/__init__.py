"""Everything that talks to targets. `values` can be imported without loading aiohttp."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.fetching.fetcher import Fetcher

__all__ = ["Fetcher"]


def __getattr__(name: str) -> "type[Fetcher]":
    if name != "Fetcher":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from monitor.fetching.fetcher import Fetcher

    return Fetcher

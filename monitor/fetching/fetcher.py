"""The former name of `Fetchers`."""

from monitor.fetching.fetchers import Fetchers as Fetcher

__all__ = ["Fetcher"]

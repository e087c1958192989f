"""What a handler gets from a request: the running daemon, the database and the query string."""

import re
import time
from collections.abc import Collection
from enum import StrEnum
from typing import Protocol, TypeVar

from aiohttp import web

from monitor.reporting.overview import Overview, read_overview
from monitor.settings import Config
from monitor.storage.reports import Reports, TargetReport
from monitor.storage.target_queries import Condition, TargetFilter, find_target
from monitor.text import one_line, printable

E = TypeVar("E", bound=StrEnum)

INT64_MAX = 2**63 - 1  # the largest integer that the databases take
_LONGEST_SEARCH = 500  # characters
_MOST_WORDS = 10


class RunningDaemon(Protocol):
    """What the routes need from the daemon. Everything else comes from the database."""

    @property
    def config(self) -> Config: ...  # a reload replaces it
    def unhealthy(self) -> str | None: ...  # why it has stopped ticking
    def unready(self) -> str | None: ...  # why probes cannot be made and stored
    def reload_error(self) -> str | None: ...  # why the config file was last refused
    def exposition(self) -> bytes: ...  # the metrics, in Prometheus's text format
    def budget_in_use(self) -> float: ...  # the part of its budget that recent ticks spent, 0 to 1
    def wake(self) -> None: ...  # tell it that a refresh has just been requested


DAEMON: web.AppKey[RunningDaemon] = web.AppKey("daemon")
REPORTS = web.AppKey("reports", Reports)


async def overview_for(request: web.Request) -> Overview:
    return await read_overview(request.app[REPORTS], request.app[DAEMON].config, time.time())


class RequestError(Exception):
    """The request is at fault, and the message says how."""

    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.status = status


class Parameters:
    """Reads a query string, and lets through no value that SQLite or Postgres would refuse.

    An empty value counts as absent, since that is what a form sends for an empty field.
    """

    def __init__(self, request: web.Request) -> None:
        self._query = request.query
        self._reports = request.app[REPORTS]

    def allow_only(self, names: Collection[str]) -> None:
        """Refuse other names. Ignoring a misspelt `cursor` would send the same items again."""
        for name in self._query:
            if name not in names:
                known = ", ".join(names)
                raise RequestError(f"unknown parameter '{one_line(name, 40)}': there are {known}")

    def text(self, name: str) -> str | None:
        values = self._query.getall(name, [""])
        if len(values) > 1:
            raise RequestError(f"{name}: given more than once")
        if printable(values[0]) != values[0]:
            raise RequestError(f"{name}: has a control character")
        return values[0] or None

    def number(self, name: str, default: int, least: int = 1, most: int = INT64_MAX) -> int:
        text = self.text(name)
        if text is None:
            return default
        if not re.fullmatch(r"[0-9]{1,19}", text) or not least <= int(text) <= most:
            raise RequestError(f"{name}: expected a whole number from {least} to {most}")
        return int(text)

    def choice(self, name: str, options: type[E]) -> E | None:
        text = self.text(name)
        try:
            return None if text is None else options(text)
        except ValueError:
            raise RequestError(f"{name}: expected one of {', '.join(options)}") from None

    def flag(self, name: str) -> bool:
        text = (self.text(name) or "false").lower()
        if text not in ("true", "1", "false", "0"):
            raise RequestError(f"{name}: expected true or false")
        return text in ("true", "1")

    def words(self, name: str) -> str:
        """The text of a search, which is limited because each word adds to the query's cost."""
        text = (self.text(name) or "").strip()
        if len(text) > _LONGEST_SEARCH or len(text.split()) > _MOST_WORDS:
            limits = f"{_MOST_WORDS} words or {_LONGEST_SEARCH} characters"
            raise RequestError(f"{name}: longer than {limits}")
        return text

    def target_filter(self) -> TargetFilter:
        condition = self.choice("state", Condition)
        return TargetFilter(self.words("q"), self.text("group"), condition, self.text("host"))

    async def target(self, name: str, retired: bool = False) -> TargetReport | None:
        """The target that this parameter names. With `retired`, it may have left the config."""
        text = self.text(name)
        if text is None:
            return None
        if target := await find_target(self._reports, text, retired):
            return target
        raise RequestError(f"no target is named '{one_line(text, 200)}'", 404)

    async def required_target(self, name: str) -> TargetReport:
        if target := await self.target(name):
            return target
        raise RequestError(f"{name}: say which target")

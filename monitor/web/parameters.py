"""Read a query string. Nothing reaches SQL that either database would refuse."""

import re
import time
from collections.abc import Collection
from enum import StrEnum
from typing import TypeVar

from aiohttp import web

from monitor.reporting.since import parse_since
from monitor.storage.item_log import ItemQuery
from monitor.storage.listing import Condition, TargetFilter, find_target
from monitor.storage.reports import Reports, TargetReport
from monitor.text import one_line, printable

E = TypeVar("E", bound=StrEnum)

LARGEST = 2**63 - 1
_LONGEST_SEARCH = 500
_MOST_WORDS = 10
_FLAGS = {"true": True, "1": True, "false": False, "0": False}


class RequestError(Exception):
    """The request is at fault, and the message says how."""

    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.status = status


class Parameters:
    """An empty value counts as absent, since that is what a form sends."""

    def __init__(self, request: web.Request) -> None:
        self._query = request.query

    def allow_only(self, names: Collection[str]) -> None:
        """If a misspelt `cursor` were ignored, a script would get the same items again."""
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

    def number(self, name: str, default: int, least: int, most: int) -> int:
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
        if text not in _FLAGS:
            raise RequestError(f"{name}: expected true or false")
        return _FLAGS[text]

    def words(self, name: str) -> str:
        text = (self.text(name) or "").strip()
        if len(text) > _LONGEST_SEARCH or len(text.split()) > _MOST_WORDS:
            limits = f"{_MOST_WORDS} words or {_LONGEST_SEARCH} characters"
            raise RequestError(f"{name}: longer than {limits}")
        return text

    def target_filter(self) -> TargetFilter:
        condition = self.choice("state", Condition)
        return TargetFilter(self.words("q"), self.text("group"), condition, self.text("host"))

    async def target(
        self, name: str, reports: Reports, retired: bool = False
    ) -> TargetReport | None:
        text = self.text(name)
        if text is None:
            return None
        if target := await find_target(reports, text, retired):
            return target
        raise RequestError(f"no target is named '{one_line(text, 200)}'", 404)

    async def required_target(self, name: str, reports: Reports) -> TargetReport:
        if target := await self.target(name, reports):
            return target
        raise RequestError(f"{name}: say which target")

    async def item_query(self, reports: Reports) -> ItemQuery:
        since = self.text("since")
        try:
            start = None if since is None else parse_since(since, time.time())
        except ValueError as error:
            raise RequestError(f"since: {error}") from None
        target = await self.target("target", reports, retired=True)
        return ItemQuery(
            target.id if target else None,
            self.text("group"),
            start,
            self.words("search"),
            baseline=self.flag("all"),
            diffs=self.flag("diff"),
        )

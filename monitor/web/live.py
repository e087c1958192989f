"""What the web routes need from the running daemon. Everything else comes from the database."""

import time
from typing import Protocol

from aiohttp import web

from monitor.reporting.overview import Overview, read_overview
from monitor.settings import Config
from monitor.storage.reports import Reports


class Live(Protocol):
    @property
    def config(self) -> Config:
        """The config now running; a reload replaces it."""

    def unhealthy(self) -> str | None:
        """Why the tick loop is not turning, or None."""

    def unready(self) -> str | None:
        """Why probes cannot be made and stored, or None."""

    def exposition(self) -> bytes:
        """The metrics, in Prometheus's text format."""

    def budget_in_use(self) -> float:
        """The part of this replica's budget that recent ticks spent, from 0 to 1."""

    def reload_error(self) -> str | None:
        """Why the config file was last refused, or None."""

    def wake(self) -> None:
        """Look for requests to refresh a target, since one has just been stored."""


LIVE: web.AppKey[Live] = web.AppKey("live")
REPORTS = web.AppKey("reports", Reports)


async def overview_for(request: web.Request) -> Overview:
    return await read_overview(request.app[REPORTS], request.app[LIVE].config, time.time())

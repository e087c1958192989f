"""Send digests through Apprise, which blocks and so runs on a thread."""

import asyncio
import logging
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

from monitor.config.settings import Destination
from monitor.delivery.digest import digest
from monitor.delivery.values import Failure, Message


class Chat:
    batch = 1000
    gather = 2.0

    @staticmethod
    def problem(destination: Destination) -> str | None:
        try:
            _plugin(destination)
        except ValueError as error:
            return str(error)
        return None

    def __init__(self, destination: Destination) -> None:
        self._destination = destination

    async def send(self, messages: Sequence[Message]) -> Failure | None:
        future: Future[Failure | None] = Future()
        future.set_running_or_notify_cancel()
        threading.Thread(
            target=lambda: future.set_result(self._notify(messages)), daemon=True
        ).start()
        return await asyncio.wrap_future(future)

    async def close(self) -> None:
        """The thread ends by itself."""

    def _notify(self, messages: Sequence[Message]) -> Failure | None:
        try:
            plugin = _plugin(self._destination)
            text = digest(messages, plugin.body_maxlen)
            sent = plugin.notify(body=text.body, title=text.title)
        except Exception as error:
            return Failure(f"Apprise failed ({type(error).__name__})")
        return None if sent else Failure("Apprise could not send")


def _plugin(destination: Destination) -> Any:
    logging.getLogger("apprise").propagate = False
    try:
        import apprise
    except ImportError:
        raise ValueError("it needs Apprise: install adaptive-monitor[apprise]") from None
    plugin = apprise.Apprise.instantiate(destination.url)
    if plugin is None:
        raise ValueError("Apprise does not understand its URL")
    return plugin

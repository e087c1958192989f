"""Send digests through Apprise, on threads that nothing waits for.

The event loop's own pool would make DNS look-ups queue behind a hung service, and the exit too.
"""

import asyncio
import threading
import time
from collections.abc import Collection, Sequence
from concurrent.futures import Future

from monitor.delivery.apprise_plugin import ApprisePlugin
from monitor.delivery.values import Message, SendFailure
from monitor.settings import Destination


class AppriseChannel:
    batch = 1000
    gather = 2.0
    abortable = False

    @staticmethod
    def problem(destination: Destination) -> str | None:
        try:
            ApprisePlugin(destination)
        except ValueError as error:
            return str(error)
        return None

    def __init__(self, destination: Destination) -> None:
        self._destination = destination
        self._plugin: ApprisePlugin | None = None  # kept, since some log in
        self._call: Future[SendFailure | None] | None = None
        self._accepted: set[str] = set()  # accepted, but the caller does not know yet

    async def send(
        self, messages: Sequence[Message], skip: Collection[str] = ()
    ) -> SendFailure | None:
        deadline = time.monotonic() + self._destination.timeout
        if self._call is not None:
            # A thread cannot be stopped. Never start a second, nor repeat what it got through.
            late = await asyncio.wrap_future(self._call)
            if late and any(message.message_id in late.accepted for message in messages):
                self._call = None
                return late
        failure = None
        if unsent := [message for message in messages if message.message_id not in self._accepted]:
            self._call = Future()
            self._call.set_running_or_notify_cancel()
            arguments = (self._call, unsent, skip, deadline)
            threading.Thread(target=self._run, args=arguments, name="apprise", daemon=True).start()
            failure = await asyncio.wrap_future(self._call)
        self._call = None
        if failure is None:
            self._accepted.difference_update(message.message_id for message in messages)
        return failure

    async def close(self) -> None:
        # Some plugins log out when they are collected, which must not block the loop.
        threading.Thread(target=self._forget, name="apprise", daemon=True).start()

    def _forget(self) -> None:
        self._plugin = None

    def _run(
        self,
        call: Future[SendFailure | None],
        messages: Sequence[Message],
        skip: Collection[str],
        deadline: float,
    ) -> None:
        try:
            call.set_result(self._notify(messages, skip, deadline))
        except Exception as error:
            call.set_result(SendFailure(f"the digest could not be made ({type(error).__name__})"))

    def _notify(
        self, messages: Sequence[Message], skip: Collection[str], deadline: float
    ) -> SendFailure | None:
        try:
            plugin = self._plugin = self._plugin or ApprisePlugin(self._destination)
        except ValueError as error:
            return SendFailure(str(error))
        if time.monotonic() > deadline:  # by now the rows may be another replica's
            return SendFailure("Apprise took too long to load")
        failure = plugin.notify(messages, skip)
        if failure is None:
            self._accepted.update(message.message_id for message in messages)
        return failure

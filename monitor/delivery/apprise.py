"""The `apprise` channel: send digests through Apprise, which is imported only when it is used.

Every call to Apprise blocks and cannot be interrupted, so each runs on a daemon thread of its own.
In the event loop's thread pool, a hung service would hold up DNS look-ups and the process's exit.
"""

import asyncio
import hashlib
import json
import logging
import os
import re
import threading
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import cache
from types import ModuleType

from monitor.delivery.digest import digest
from monitor.delivery.types import Message, MessageKind, SendFailure, UnusableDestination
from monitor.fetching.failures import status_line
from monitor.settings import Destination

# These services take less than Apprise says that they do.
_BYTE_LIMITS = {"ntfy": 4000, "Slack": 4000}
_NOTIFY_TYPES = {
    MessageKind.DOWN: "failure",
    MessageKind.STILL_DOWN: "failure",
    MessageKind.FAILING: "warning",
    MessageKind.CERTIFICATE: "warning",
    MessageKind.UP: "success",
    MessageKind.RECOVERED: "success",
}
# Apprise and the libraries under it log URLs, tokens and replies, so these loggers are silenced.
_LOGGERS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib", "slixmpp")
_LOGGED_STATUS = re.compile(r"\berror=([1-5]\d\d)\b")
_LOGGED_UNREACHABLE = re.compile(r"connection error|socket exception", re.IGNORECASE)
_UNEXPLAINED = SendFailure("Apprise could not send it; `apprise -vv -b test URL` shows why")


class AppriseTransport:
    batch_size = 1000
    gather_seconds = 2.0
    cancellable = False

    @staticmethod
    def check(destination: Destination) -> None:
        ApprisePlugin(destination)

    def __init__(self, destination: Destination) -> None:
        self._destination = destination
        self._plugin: ApprisePlugin | None = None  # kept between sends, since some plugins log in
        self._call: Future[SendFailure | None] | None = None  # a call whose result is still unread
        self._accepted: set[str] = set()  # ids of accepted messages that `send` has yet to report

    async def send(
        self, messages: Sequence[Message], skip: Collection[str] = ()
    ) -> SendFailure | None:
        deadline = time.monotonic() + self._destination.timeout
        if self._call is not None:
            # An earlier send was cancelled, but its thread went on. Wait for that thread, so that
            # two never run at once, and so that what it delivered is not sent again.
            late = await asyncio.wrap_future(self._call)
            if late and any(message.message_id in late.accepted_ids for message in messages):
                self._call = None
                return late
        failure = None
        if unsent := [message for message in messages if message.message_id not in self._accepted]:
            call = self._call = Future()
            call.set_running_or_notify_cancel()  # so that cancelling `send` cannot cancel it
            _in_thread(lambda: call.set_result(self._notify(unsent, skip, deadline)))
            failure = await asyncio.wrap_future(call)
        self._call = None
        if failure is None:
            self._accepted.difference_update(message.message_id for message in messages)
        return failure

    async def close(self) -> None:
        # Some plugins log out when they are garbage-collected, which must not block the loop.
        _in_thread(lambda: setattr(self, "_plugin", None))

    def _notify(
        self, messages: Sequence[Message], skip: Collection[str], deadline: float
    ) -> SendFailure | None:
        try:
            plugin = self._plugin = self._plugin or ApprisePlugin(self._destination)
            if time.monotonic() > deadline:  # by now another replica may have claimed the messages
                return SendFailure("Apprise took too long to load")
            failure = plugin.notify(messages, skip)
        except UnusableDestination as error:
            return SendFailure(str(error))
        except Exception as error:
            return SendFailure(f"the digest could not be made ({type(error).__name__})")
        if failure is None:
            self._accepted.update(message.message_id for message in messages)
        return failure


def _in_thread(work: Callable[[], None]) -> None:
    threading.Thread(target=work, name="apprise", daemon=True).start()


class ApprisePlugin:
    """Apprise's plugin for one destination. All of its methods block."""

    def __init__(self, destination: Destination) -> None:
        apprise = _import_apprise()
        try:
            asset = apprise.AppriseAsset(app_id="adaptive-monitor", http_redirects=False)
            plugin = apprise.Apprise.instantiate(destination.url, asset=asset)
        except Exception:  # some plugins raise on a malformed URL, and their error quotes it
            plugin = None
        if plugin is None:
            raise UnusableDestination(
                "Apprise does not understand its URL, or lacks a package for it"
            )
        plugin.socket_connect_timeout = plugin.socket_read_timeout = destination.timeout
        self._plugin, self._destination = plugin, destination

    def notify(self, messages: Sequence[Message], skip: Collection[str]) -> SendFailure | None:
        """Send one digest to the URL's recipients, except those in `skip`."""
        plugin, destination = self._plugin, self._destination
        separate_title = plugin.title_maxlen > 0 and not plugin.overflow_amalgamate_title
        room = min(plugin.body_maxlen, _BYTE_LIMITS.get(plugin.service_name, plugin.body_maxlen))
        templates = (destination.title_template, destination.body_template)
        text = digest(messages, room, separate_title, self._size, templates)
        accepted_by = self._track_recipients(skip)
        _FailureFromLog.latest.failure = _UNEXPLAINED
        try:
            # Not `Apprise.notify`, whose thread pool the interpreter waits for at exit.
            if plugin.notify(
                body=text.body,
                title=text.title,
                notify_type=_NOTIFY_TYPES.get(text.worst, "info"),
                body_format="text",
            ):
                return None
            failure: SendFailure = _FailureFromLog.latest.failure
        except Exception as error:
            failure = SendFailure(f"Apprise failed ({type(error).__name__})")
        if not accepted_by:
            return failure
        return replace(
            failure,
            error=f"not every recipient took it: {failure.error}",
            accepted_by=frozenset(accepted_by),
            accepted_ids=frozenset(message.message_id for message in messages),
        )

    def _size(self, text: str) -> int:
        """The text's size in bytes, once Apprise has escaped it for this service."""
        plugin = self._plugin
        markup = plugin.resolve_format("text")
        converted = _import_apprise().conversion.convert_between("text", markup, text)
        sent = plugin.dialect_convert(converted, markup)
        size = len(sent.encode())
        if plugin.service_name == "ntfy":
            # ntfy also limits the whole request, to twice its limit for the text. The request is
            # JSON, in which Apprise spends 6 or 12 bytes on each non-ASCII character.
            return max(size, len(json.dumps(sent)) // 2 + 150)
        return size

    def _track_recipients(self, skip: Collection[str]) -> set[str]:
        """Make the plugin skip some recipients. Return a set that gains each one that accepts.

        A plugin calls `is_delivered` before it sends to a recipient, and `mark_delivered` after.
        Recipients are known by a short hash, because one can be a secret.
        """
        accepted_by = set(skip)

        def hashed(key: object) -> str:
            return hashlib.blake2b(ascii(key).encode(), digest_size=4).hexdigest()

        def mark_delivered(key: object, per_message: bool = False) -> None:
            if type(key) is not object:  # a bare object is Apprise's mark for the whole text
                accepted_by.add(hashed(key))

        self._plugin.is_delivered = lambda key, per_message=False: hashed(key) in skip
        self._plugin.mark_delivered = mark_delivered
        return accepted_by


class _FailureFromLog(logging.Handler):
    """A plugin that fails only returns False. This reads why from its log, without quoting it."""

    latest = threading.local()  # its `failure` is that of the send on this thread

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if match := _LOGGED_STATUS.search(text):
            status = int(match[1])
            self.latest.failure = SendFailure(status_line(status), status)
        elif _LOGGED_UNREACHABLE.search(text):
            self.latest.failure = SendFailure("the connection failed")


@cache
def _import_apprise() -> ModuleType:
    for name in _LOGGERS:
        logger = logging.getLogger(name)
        logger.propagate = False
        logger.setLevel(logging.WARNING)
        handler = _FailureFromLog(logging.WARNING) if name == "apprise" else logging.NullHandler()
        logger.addHandler(handler)
    # The only way to stop Requests from sending a password from ~/.netrc in place of the URL's.
    os.environ["NETRC"] = os.devnull
    try:
        import apprise
    except ImportError:
        raise UnusableDestination("it needs Apprise: install adaptive-monitor[apprise]") from None
    return apprise

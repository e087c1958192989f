"""The one place that touches Apprise. Every call here blocks."""

import hashlib
import json
import logging
import os
import re
import threading
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache
from types import ModuleType

from monitor.delivery.digest import digest
from monitor.delivery.values import Message, SendFailure
from monitor.delivery.wording import Happening
from monitor.fetching.failures import status_line
from monitor.settings import Destination

# Apprise and the libraries under it log URLs, tokens and replies.
_LOGGERS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib", "slixmpp")
_STATUS = re.compile(r"\berror=([1-5]\d\d)\b")
_UNREACHABLE = re.compile(r"connection error|socket exception", re.IGNORECASE)
_UNEXPLAINED = SendFailure("Apprise could not send it; `apprise -vv -b test URL` shows why")
# Where a service takes less than Apprise says that it does.
_BYTE_LIMITS = {"ntfy": 4000, "Slack": 4000}
_TYPES = {
    Happening.DOWN: "failure",
    Happening.STILL_DOWN: "failure",
    Happening.FAILING: "warning",
    Happening.CERTIFICATE: "warning",
    Happening.UP: "success",
    Happening.RECOVERED: "success",
}


class ApprisePlugin:
    """Raises ValueError with the reason if the destination cannot work."""

    def __init__(self, destination: Destination) -> None:
        apprise = _apprise()
        try:
            asset = apprise.AppriseAsset(app_id="adaptive-monitor", http_redirects=False)
            plugin = apprise.Apprise.instantiate(destination.url, asset=asset)
        except Exception:  # some plugins trip over a malformed URL, and quote it
            plugin = None
        if plugin is None:
            raise ValueError("Apprise does not understand its URL, or lacks a package for it")
        plugin.socket_connect_timeout = plugin.socket_read_timeout = destination.timeout
        self._plugin, self._destination = plugin, destination

    def notify(self, messages: Sequence[Message], skip: Collection[str]) -> SendFailure | None:
        """Send one digest to the URL's recipients, but for those in `skip`."""
        plugin, destination = self._plugin, self._destination
        titled = plugin.title_maxlen > 0 and not plugin.overflow_amalgamate_title
        room = min(plugin.body_maxlen, _BYTE_LIMITS.get(plugin.service_name, plugin.body_maxlen))
        templates = (destination.title_template, destination.body_template)
        text = digest(messages, room, titled, self._size, templates)
        served = self._track_recipients(skip)
        _LISTENER.heard.failure = _UNEXPLAINED
        try:
            # Not `Apprise.notify`, whose thread pool the interpreter waits for at exit.
            if plugin.notify(
                body=text.body,
                title=text.title,
                notify_type=_TYPES.get(text.worst, "info"),
                body_format="text",
            ):
                return None
            failure: SendFailure = _LISTENER.heard.failure
        except Exception as error:
            failure = SendFailure(f"Apprise failed ({type(error).__name__})")
        if not served:
            return failure
        return replace(
            failure,
            error=f"not every recipient took it: {failure.error}",
            accepted_by=frozenset(served),
            accepted=frozenset(message.message_id for message in messages),
        )

    def _size(self, text: str) -> int:
        """Bytes, once Apprise has escaped the text for this service."""
        plugin = self._plugin
        markup = plugin.resolve_format("text")
        sent = plugin.dialect_convert(
            _apprise().conversion.convert_between("text", markup, text), markup
        )
        size = len(sent.encode())
        # ntfy also limits the whole request, in which Apprise spends 6 or 12 bytes on a non-ASCII
        # character, to twice its limit for the text.
        return (
            max(size, len(json.dumps(sent)) // 2 + 150) if plugin.service_name == "ntfy" else size
        )

    def _track_recipients(self, skip: Collection[str]) -> set[str]:
        """A plugin asks before each recipient whether it has been served, and says when it has.

        The set fills as the plugin sends. It holds hashes, since a recipient can be a secret.
        """
        served = set(skip)

        def short(key: object) -> str:
            return hashlib.blake2b(ascii(key).encode(), digest_size=4).hexdigest()

        def mark_delivered(key: object, per_message: bool = False) -> None:
            if type(key) is not object:  # Apprise's own mark for "the whole text went out"
                served.add(short(key))

        self._plugin.is_delivered = lambda key, per_message=False: short(key) in skip
        self._plugin.mark_delivered = mark_delivered
        return served


class _Listener(logging.Handler):
    """A plugin returns only False. Its log says why, and none of that text is passed on."""

    heard = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if match := _STATUS.search(text):
            self.heard.failure = SendFailure(status_line(int(match[1])), int(match[1]))
        elif _UNREACHABLE.search(text):
            self.heard.failure = SendFailure("the connection failed")


_LISTENER = _Listener(logging.WARNING)


@cache
def _apprise() -> ModuleType:
    for name in _LOGGERS:
        logger = logging.getLogger(name)
        logger.propagate = False
        logger.setLevel(logging.WARNING)
        logger.addHandler(_LISTENER if name == "apprise" else logging.NullHandler())
    # Requests would put passwords from ~/.netrc in place of the URL's own, and has no switch.
    os.environ["NETRC"] = os.devnull
    try:
        import apprise
    except ImportError:
        raise ValueError("it needs Apprise: install adaptive-monitor[apprise]") from None
    return apprise

"""The one place that touches Apprise. Every call here blocks."""

import logging
import os
import re
import threading
from collections.abc import Sequence
from functools import cache
from types import ModuleType

from monitor.delivery.digest import digest
from monitor.delivery.values import Message, SendFailure
from monitor.fetching.failures import status_line
from monitor.settings import Destination

# Apprise and the libraries under it log URLs, tokens and replies.
_LOGGERS = ("apprise", "urllib3", "requests_oauthlib", "oauthlib", "slixmpp")
_STATUS = re.compile(r"\berror=([1-5]\d\d)\b")
_UNREACHABLE = re.compile(r"connection error|socket exception", re.IGNORECASE)
_UNEXPLAINED = SendFailure("Apprise could not send it; `apprise -vv -b test URL` shows why")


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
        self._plugin = plugin

    def notify(self, messages: Sequence[Message]) -> SendFailure | None:
        plugin = self._plugin
        titled = plugin.title_maxlen > 0 and not plugin.overflow_amalgamate_title
        text = digest(messages, plugin.body_maxlen, title_is_apart=titled)
        _LISTENER.heard.failure = _UNEXPLAINED
        try:
            # Not `Apprise.notify`, whose thread pool the interpreter waits for at exit.
            if plugin.notify(body=text.body, title=text.title, body_format="text"):
                return None
        except Exception as error:
            return SendFailure(f"Apprise failed ({type(error).__name__})")
        failure: SendFailure = _LISTENER.heard.failure
        return failure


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

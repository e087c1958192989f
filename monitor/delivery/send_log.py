"""Count what happens at one destination, and log it without repeating oneself."""

import logging
from collections.abc import Callable

from monitor.delivery.values import SendFailure
from monitor.storage.database import DatabaseError
from monitor.storage.outbox import QueuedMessage
from monitor.times import span

log = logging.getLogger("monitor")

_QUIET = 600.0  # seconds before the same complaint is made again


class SendLog:
    def __init__(self, name: str, clock: Callable[[], float]) -> None:
        self._name = name
        self._clock = clock
        self._said: dict[str, float] = {}
        self._owes_recovery = False
        self.delivered = 0
        self.failed = 0
        self.bug: str | None = None  # what keeps the sender from working, other than the database

    def accepted(self, count: int) -> None:
        self.delivered += count
        self.bug = None
        log.debug("destination %s accepted %d message(s)", self._name, count)
        if self._owes_recovery:
            log.info("destination %s accepts messages again", self._name)
        self._owes_recovery = False

    def not_accepted(self, failure: SendFailure, wait: float | None) -> None:
        self.failed += 1
        if self._is_unsaid(failure.error):
            self._owes_recovery = True
            then = "the message stays queued" if wait is None else f"next try in {span(wait)}"
            log.warning("destination %s: %s; %s", self._name, failure.error, then)

    def refused(self, row: QueuedMessage, failure: SendFailure) -> None:
        self.failed += 1
        if failure.accepted_by:
            if self._is_unsaid(failure.error):
                log.error("destination %s: %s; it is set aside for them", self._name, failure.error)
        elif not row.aside:
            log.error(
                "destination %s refuses message %s (%s): it is set aside, to be offered later",
                self._name,
                row.message_id,
                failure.error,
            )

    def held_up(self, error: Exception) -> None:
        if not isinstance(error, DatabaseError):
            self.bug = type(error).__name__
        if self._is_unsaid(type(error).__name__):
            # Only a database error's text is known to be free of secrets.
            cause = error if isinstance(error, DatabaseError) else type(error).__name__
            log.warning("destination %s is held up: %s", self._name, cause)

    def _is_unsaid(self, complaint: str) -> bool:
        """Whether it has not been logged lately. If so, it counts as logged from now."""
        now = self._clock()
        self._said = {text: at for text, at in self._said.items() if now - at < _QUIET}
        if complaint in self._said:
            return False
        self._said[complaint] = now
        return True

"""The values that the modules of delivery pass to each other, and what a transport must do."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from monitor.settings import Destination


class Event(StrEnum):
    """The `type` in a message's payload."""

    ITEM = "item.detected"
    UPDATED = "item.updated"
    STILL_DOWN = "target.still_down"
    CERTIFICATE = "certificate.expiring"
    FAILING = "target.failing"
    RECOVERED = "target.recovered"
    TEST = "monitor.test"


class Message(Protocol):
    """A message to send: a row of the outbox, or a test message that was never stored."""

    @property
    def message_id(self) -> str: ...

    @property
    def payload(self) -> str: ...


class MessageKind(StrEnum):
    """What a message tells a person. The most urgent kind comes first."""

    DOWN = "down"
    STILL_DOWN = "still_down"
    FAILING = "failing"
    CERTIFICATE = "certificate"
    UP = "up"
    RECOVERED = "recovered"
    CHANGED = "changed"
    UPDATED = "updated"
    NEW = "new"
    TEST = "test"


@dataclass(frozen=True, slots=True)
class MessageFields:
    """A message's contents as escaped text. Users' templates rely on these names."""

    change: MessageKind
    target: str  # the target's name, or its feed's title if the config gives it no name
    name: str = ""
    group: str = ""
    title: str = ""
    url: str = ""
    summary: str = ""  # the lines of a diff, a cause or a description
    published: str = ""
    detected: str = ""
    since: str = ""
    expires: str = ""


@dataclass(frozen=True, slots=True)
class SendFailure:
    error: str  # always our own text, because a reply or a library's error may quote a secret
    status: int | None = None
    retry_after: float | None = None
    timed_out: bool = False  # we stopped waiting, so the messages may still arrive
    # One Apprise URL can have several recipients. If only some of them failed, these are the
    # recipients that accepted, and the ids of the messages that they accepted.
    accepted_by: frozenset[str] = frozenset()
    accepted_ids: frozenset[str] = frozenset()

    @property
    def may_blame_message(self) -> bool:
        """Whether the destination answered with an error, other than asking us to slow down."""
        return self.status not in (None, 429) and self.retry_after is None


class UnusableDestination(Exception):
    """It can never work as it is configured. The text says why, and holds no secret."""


class Transport(Protocol):
    """Sends messages to one destination. Each channel has a class of this shape."""

    batch_size: int  # the most messages in one send
    gather_seconds: float  # how long to wait for the rest of a burst before sending a batch
    cancellable: bool  # whether cancelling `send` really stops it

    @staticmethod
    def check(destination: Destination) -> None:
        """Raise `UnusableDestination`, if that can be told without sending."""

    def __init__(self, destination: Destination) -> None: ...

    async def send(
        self, messages: Sequence[Message], skip: Collection[str] = ()
    ) -> SendFailure | None:
        """Return None if they were accepted. `skip` is an earlier failure's `accepted_by`."""

    async def close(self) -> None: ...

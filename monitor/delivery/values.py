"""What the parts of delivery exchange."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from monitor.settings import Destination

# These statuses blame the message. With any other, the destination is the likelier cause.
REFUSALS = frozenset({400, 413, 422})


class Event(StrEnum):
    ITEM = "item.detected"
    UPDATED = "item.updated"
    STILL_DOWN = "target.still_down"
    CERTIFICATE = "certificate.expiring"
    FAILING = "target.failing"
    RECOVERED = "target.recovered"
    TEST = "monitor.test"


class Message(Protocol):
    @property
    def message_id(self) -> str: ...

    @property
    def payload(self) -> str: ...


@dataclass(frozen=True, slots=True)
class SendFailure:
    error: str  # in our own words: a reply or a library's message may quote a secret
    status: int | None = None
    retry_after: float | None = None
    cut_short: bool = False  # we stopped waiting, so it may yet arrive
    # Where a destination has several recipients and only some failed: the others, and the ids of
    # the messages that they now have.
    accepted_by: frozenset[str] = frozenset()
    accepted: frozenset[str] = frozenset()

    @property
    def may_blame_message(self) -> bool:
        """Whether the destination answered, and did not just ask us to slow down."""
        return self.status not in (None, 429) and self.retry_after is None


class Transport(Protocol):
    """One way of sending, bound to one destination."""

    batch: int  # the most messages in one send
    gather: float  # seconds to wait for the rest of a burst
    abortable: bool  # whether a cancelled send has really ended

    @staticmethod
    def problem(destination: Destination) -> str | None:
        """Why nothing could ever be sent there."""

    def __init__(self, destination: Destination) -> None: ...

    async def send(
        self, messages: Sequence[Message], skip: Collection[str] = ()
    ) -> SendFailure | None:
        """`skip` is the `accepted_by` of an earlier failure of these messages."""

    async def close(self) -> None: ...


@dataclass(frozen=True, slots=True)
class DeliveryStats:
    depth: int = 0  # messages that wait, without those set aside
    oldest_created: float | None = None  # of those
    delivered: int = 0  # messages, by this process
    failed: int = 0  # attempts, by this process
    set_aside: int = 0  # messages that the destination keeps refusing

"""Decide what a sender does after a failed send. There is no I/O here, and no clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from monitor.delivery.types import SendFailure
from monitor.times import HOUR, MINUTE

# These statuses mean that the message is at fault. With any other, the destination may be.
_REFUSALS = frozenset({400, 413, 422})


@dataclass(frozen=True, slots=True)
class Timing:
    """The waits of delivery, in seconds. Tests shorten them."""

    first_wait: float = 1.0  # after one failure; each further failure doubles it
    longest_wait: float = 5 * MINUTE
    longest_retry_after: float = HOUR
    refusals: int = 3  # a message is set aside once it is refused this many times in a row
    try_others_after: float = 15.0  # of failures; also the time between two rounds of such tries
    aside_range: tuple[float, float] = (10.0, 6 * HOUR)  # how long a message may be set aside
    poll: float = 1.0  # between reads of the outbox on Postgres, where other replicas add to it
    grace: float = 1.5  # for a send in flight to end, when its sender must stop


@dataclass(frozen=True, slots=True)
class Retry:
    after: float
    try_others: bool = False  # try other messages during the wait, since this one may be at fault


@dataclass(frozen=True, slots=True)
class SetAside:
    seconds: float


class Retries:
    """Tracks one destination's failures in a row.

    A status such as 500 or 403 may mean that the destination is down, or that it fails on one
    message. At first the whole queue waits, which keeps its order. Then other messages are tried,
    and if one of them is accepted, those that still fail are set aside.
    """

    def __init__(self, timing: Timing, batch_size: int, rng: Random) -> None:
        self._timing = timing
        self._full_batch_size = batch_size
        self._rng = rng
        self.reset()

    def reset(self) -> None:
        """Forget the failures, since a send has worked."""
        self.batch_size = self._full_batch_size  # how many messages the next send may hold
        self._failures = self._refusals = 0
        self._waited = 0.0
        self._tried: set[int] = set()  # the `seq` of each message that `others_to_try` has picked

    def failed(
        self, failure: SendFailure, count: int, age: float, aside: bool, known_up: bool = False
    ) -> Retry | SetAside:
        """Decide what follows a failed send of `count` messages.

        The first of them is `age` seconds old, and `aside` says whether it was set aside before.
        `known_up` says that the destination has just accepted another message.
        """
        timing = self._timing
        least, most = timing.aside_range
        set_aside = SetAside(min(max(age, least), most))
        if failure.accepted_by:  # the recipients that work must not wait for one that does not
            self.reset()
            return set_aside
        message_is_bad = (aside or known_up) and failure.may_blame_message
        if failure.status not in _REFUSALS and not message_is_bad:
            return self._back_off(failure)
        self._failures = 0
        if count > 1:
            self.batch_size = count // 2  # halving finds the message that spoils a digest
            return Retry(timing.first_wait)
        self._refusals += 1
        if self._refusals < timing.refusals and not message_is_bad:
            return Retry(timing.first_wait)
        self._refusals = 0
        return set_aside

    def others_to_try(self, waiting: Sequence[int], may_start_over: bool) -> set[int]:
        """Pick the oldest and the newest untried message among `waiting`, each by its `seq`.

        Trying the newest gets past a whole burst of bad messages. If all have been tried, they
        count as untried again only with `may_start_over`.
        """
        if may_start_over and self._tried.issuperset(waiting):
            self._tried.clear()
        untried = [seq for seq in waiting if seq not in self._tried]
        chosen = {*untried[:1], *untried[-1:]}
        self._tried = self._tried.intersection(waiting) | chosen
        return chosen

    def _back_off(self, failure: SendFailure) -> Retry:
        timing = self._timing
        self._failures += 1
        self._refusals = 0
        wait = min(timing.first_wait * 2 ** min(self._failures - 1, 32), timing.longest_wait)
        asked = min(failure.retry_after or 0.0, timing.longest_retry_after)
        after = max(wait * self._rng.uniform(0.75, 1), asked * self._rng.uniform(1, 1.1))
        try_others = failure.may_blame_message and self._waited >= timing.try_others_after
        self._waited += wait
        return Retry(after, try_others)

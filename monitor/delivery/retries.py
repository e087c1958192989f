"""What to do after a failed send. No I/O, clock or global RNG."""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

from monitor.delivery.values import REFUSALS, SendFailure


@dataclass(frozen=True, slots=True)
class Timing:
    first: float = 1.0  # the wait after one failure, which then doubles
    longest: float = 300.0
    longest_asked: float = 3600.0  # for Retry-After
    refusals: int = 3  # in a row, before a message is set aside
    suspect: float = 15.0  # of failing, before other messages are tried; and between such tries
    aside: tuple[float, float] = (10.0, 6 * 3600.0)  # the least and most between later offers
    poll: float = 1.0  # Postgres, where other replicas add rows
    grace: float = 1.5  # for a send in flight when its sender must stop


@dataclass(frozen=True, slots=True)
class Retry:
    after: float
    try_others: bool = False  # meanwhile, since the message may be the cause


@dataclass(frozen=True, slots=True)
class SetAside:
    seconds: float


class Retries:
    """One destination's run of failures.

    A status such as 500 or 403 may mean that the destination is down, or that it chokes on one
    message. The queue waits in order at first. Then other messages are tried, and if one of them
    is accepted, those that still fail are set aside.
    """

    def __init__(self, timing: Timing, batch: int, rng: Random) -> None:
        self._timing = timing
        self._batch = batch
        self._rng = rng
        self.size = batch  # how many messages the next send may hold
        self._failures = 0
        self._refusals = 0
        self._waited = 0.0
        self._tried: set[int] = set()

    def succeeded(self) -> None:
        self.size = self._batch
        self._failures = self._refusals = 0
        self._waited = 0.0
        self._tried.clear()

    def failed(
        self, failure: SendFailure, count: int, age: float, aside: bool, others_pass: bool = False
    ) -> Retry | SetAside:
        """`count` messages were sent together, the first of them `age` seconds old."""
        timing = self._timing
        least, most = timing.aside
        set_aside = SetAside(min(max(age, least), most))
        if failure.accepted_by:  # the recipients that work must not wait for the one that does not
            self.succeeded()
            return set_aside
        known_bad = (aside or others_pass) and failure.may_blame_message
        if failure.status not in REFUSALS and not known_bad:
            return self._back_off(failure)
        self._failures = 0
        if count > 1:
            self.size = count // 2  # halving finds the message that spoils a digest
            return Retry(timing.first)
        self._refusals += 1
        if self._refusals < timing.refusals and not known_bad:
            return Retry(timing.first)
        self._refusals = 0
        return set_aside

    def others_to_try(self, waiting: Sequence[int], again: bool) -> set[int]:
        """The first and the last of these rows that are untried. The last is the newest, which
        gets past a whole burst of bad messages. With `again`, start over once all have had a try.
        """
        if again and self._tried.issuperset(waiting):
            self._tried.clear()
        untried = [seq for seq in waiting if seq not in self._tried]
        chosen = {*untried[:1], *untried[-1:]}
        self._tried = self._tried.intersection(waiting) | chosen
        return chosen

    def _back_off(self, failure: SendFailure) -> Retry:
        timing = self._timing
        self._failures += 1
        self._refusals = 0
        wait = min(timing.first * 2 ** min(self._failures - 1, 32), timing.longest)
        asked = min(failure.retry_after or 0.0, timing.longest_asked)
        after = max(wait * self._rng.uniform(0.75, 1), asked * self._rng.uniform(1, 1.1))
        try_others = failure.may_blame_message and self._waited >= timing.suspect
        self._waited += wait
        return Retry(after, try_others)

"""What to do after a failed send. No I/O, clock or global RNG."""

from dataclasses import dataclass
from random import Random

from monitor.delivery.values import REFUSALS, SendFailure


@dataclass(frozen=True, slots=True)
class Timing:
    first: float = 1.0  # the wait after one failure, which then doubles
    longest: float = 300.0
    longest_asked: float = 3600.0  # for Retry-After
    refusals: int = 3  # in a row, before a message is set aside
    aside: tuple[float, float] = (10.0, 6 * 3600.0)  # the least and most between later offers
    poll: float = 1.0  # Postgres, where other replicas add rows
    grace: float = 1.5  # for a send in flight when its sender must stop


@dataclass(frozen=True, slots=True)
class Retry:
    after: float


@dataclass(frozen=True, slots=True)
class SetAside:
    seconds: float


class Retries:
    """One destination's run of failures."""

    def __init__(self, timing: Timing, batch: int, rng: Random) -> None:
        self._timing = timing
        self._batch = batch
        self._rng = rng
        self.size = batch  # how many messages the next send may hold
        self._failures = 0
        self._refusals = 0

    def succeeded(self) -> None:
        self.size = self._batch
        self._failures = self._refusals = 0

    def failed(self, failure: SendFailure, count: int, age: float, aside: bool) -> Retry | SetAside:
        """`count` messages were sent together, the first of them `age` seconds old."""
        timing = self._timing
        if failure.status not in REFUSALS:
            self._failures += 1
            self._refusals = 0
            wait = min(timing.first * 2 ** min(self._failures - 1, 32), timing.longest)
            asked = min(failure.retry_after or 0.0, timing.longest_asked)
            return Retry(max(wait * self._rng.uniform(0.75, 1), asked * self._rng.uniform(1, 1.1)))
        self._failures = 0
        if count > 1:
            self.size = count // 2  # halving finds the message that spoils a digest
            return Retry(timing.first)
        self._refusals += 1
        if self._refusals < timing.refusals and not aside:
            return Retry(timing.first)
        self._refusals = 0
        least, most = timing.aside
        return SetAside(min(max(age, least), most))

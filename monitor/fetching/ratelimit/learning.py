"""Tell a rate limit from other refusals, and learn the gap that avoids it. No I/O or clock.

A bare 403 may come from a rate limit, or from one private feed. It counts as a limit only if the
host also answers, and refuses several callers that have no fault of their own. A caller is a target
of a host, or a host of a domain group. An answer, here, is a response with a good status.

An episode lasts from a limit's first refusal, through one or more cooldowns, to the next answer.
The time that it lost is then divided among the answers before it, which gives the gap that would
have avoided it. Each later answer shortens the gap a little, so that it follows a limit that was
raised, and a false alarm wears off.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from monitor.times import HOUR, MINUTE

_REFUSED_TOGETHER = MINUTE  # two refusals within this time are taken to have one cause
_RECENT_ANSWER = HOUR  # a host that has not answered for longer is closed to us, not limited
_OWN_FAULT_AFTER = 3  # failures of one target in a row
_TOO_MANY_FOR_CHANCE = 5  # refusals in a row

_FIRST_COOLDOWN = 8.0
_LONGEST_COOLDOWN = 30 * MINUTE  # unless the server asks for more
_LARGEST_GAP_STEP = 30.0
_LONGEST_GAP = 15 * MINUTE
_NEGLIGIBLE_GAP = 0.05


class Refusal(NamedTuple):
    caller: str
    started: float  # when the request did
    explicit: bool  # the status is 429, or the headers speak of a limit
    failures: int  # of the target, in a row, before this one
    has_answered: bool  # the target has had an answer at some time


@dataclass(slots=True)
class LimitLearner:
    gap: float = 0.0  # 0 while there is no sign of a limit
    _gap_floor: float = 0.0  # the gap shrinks quickly down to this, and slowly from there
    _answers: int = 0  # since the last episode
    _last_answer: float = -math.inf  # when its request started
    _shortest_answered_gap: float = math.inf  # between two requests that were both answered
    _refusals_in_a_row: int = 0
    _last_suspect: Refusal | None = None  # the last refusal that may have come from a limit
    _episode_began: float = 0.0
    _cooldowns: int = 0  # in the present episode
    _cooldown_began: float = -math.inf
    _cooldown_ends: float = 0.0

    @property
    def has_answered(self) -> bool:
        return self._answers > 0

    @property
    def in_episode(self) -> bool:
        return self._cooldowns > 0

    def answered(self, started: float, configured_gap: float) -> None:
        if started < self._cooldown_began:  # it was already in flight, so it ends no episode
            self._answers += 1
        elif self.in_episode:
            self._end_episode(max(self.gap, configured_gap))
        else:
            self._answers += 1
            since_last = started - self._last_answer
            self._shortest_answered_gap = min(self._shortest_answered_gap, since_last)
            if self.gap:
                self._shorten_gap(configured_gap)
        self._last_answer = max(self._last_answer, started)
        self._refusals_in_a_row = 0

    def refused(self, refusal: Refusal) -> bool:
        """Take note of a refusal, and say whether it comes from a limit on all callers."""
        self._refusals_in_a_row += 1
        if refusal.started - self._last_answer > _RECENT_ANSWER and not refusal.explicit:
            # Remember it all the same: in a first burst, the one answer may arrive last.
            self._last_suspect = refusal
            return False
        if self.in_episode and refusal.started < self._cooldown_began:
            return True
        if not self._is_suspect(refusal):
            return False
        earlier, self._last_suspect = self._last_suspect, refusal
        if self.gap:
            return True  # once a limit is known, one refusal is enough
        if earlier is None:
            return False
        recent = refusal.started - max(earlier.started, self._cooldown_ends) < _REFUSED_TOGETHER
        return recent and (self.in_episode or earlier.caller != refusal.caller)

    def start_cooldown(self, started: float, now: float, asked: float | None) -> float:
        """The seconds to wait after a limit has refused a request that began at `started`.

        That is what the server `asked` for, or else a guess that grows during the episode.
        """
        if started >= self._cooldown_began:  # the refusals of one burst count once
            if not self.in_episode:
                self._episode_began = started
            self._cooldowns += 1
            self._cooldown_began = now
        first = max(1.2 * self.gap, 1.0) if self.gap else _FIRST_COOLDOWN
        guess = first * 1.5 ** min(self._cooldowns - 1, 20)
        seconds = asked or min(guess, _LONGEST_COOLDOWN)
        self._cooldown_ends = max(self._cooldown_ends, now + seconds)
        return seconds

    def resume(self, gap: float, now: float) -> None:
        """Go on with a gap that was learned before a restart."""
        self.gap = self._gap_floor = min(gap, _LONGEST_GAP)
        self._answers, self._last_answer = 1, now

    def _is_suspect(self, refusal: Refusal) -> bool:
        """Whether a limit is a likelier cause than something about the target itself."""
        if refusal.explicit:
            return True
        if refusal.failures >= _OWN_FAULT_AFTER:
            return False
        if (refusal.has_answered or self.gap) and not refusal.failures:
            return True
        # The host has never been seen to answer two requests so close together.
        too_soon = refusal.started - self._last_answer < 0.8 * self._shortest_answered_gap - 0.25
        too_many = self._refusals_in_a_row >= _TOO_MANY_FOR_CHANCE
        return too_soon or (too_many and (self.in_episode or not refusal.failures))

    def _end_episode(self, refused_gap: float) -> None:
        """Widen the gap that led to refusals by the time that was lost for each answer."""
        lost = (self._cooldown_ends - self._episode_began) / self._answers
        step = min(lost, max(_LARGEST_GAP_STEP, 3 * refused_gap))
        self.gap = min(1.1 * refused_gap + step, _LONGEST_GAP)
        self._gap_floor = min(self.gap, max(1.25 * refused_gap, 0.75 * self.gap))
        self._cooldowns, self._answers = 0, 1

    def _shorten_gap(self, configured_gap: float) -> None:
        self._gap_floor *= 0.99
        self.gap = max(0.93 * self.gap, self._gap_floor)
        if self.gap <= max(configured_gap, _NEGLIGIBLE_GAP):
            self.gap = 0.0

"""Tell a rate limit from other refusals, and learn the pace that it allows. No I/O or clock.

A bare 403 may be a rate limit or one private feed. It is taken for a limit only when the host also
answers, and several callers are refused that have no such reason of their own. A caller is a
target of a host, or a subdomain of a service.

A run of refusals and rests ends at the next answer. The time that it lost is then spread over the
answers before it, which gives the gap that would have avoided it. Each later answer shortens the
gap a little, so the pace follows a limit that was raised, and a false alarm passes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

_TOGETHER = 60.0  # seconds within which two callers count as refused together
_STILL_ANSWERS = 3600.0
_FIRST_REST, _LONGEST_REST = 8.0, 1800.0
_OWN_FAULT_AFTER = 3  # a target's failures in a row
_RUN = 5  # refusals in a row that are too many for chance
_LARGEST_STEP, _LONGEST_GAP, _NEGLIGIBLE_GAP = 30.0, 900.0, 0.05


class Refusal(NamedTuple):
    caller: str
    started: float
    explicit: bool  # a 429, or headers that speak of a limit
    failures: int  # of its target, in a row, before this one
    has_answered: bool  # its target has, ever


@dataclass(slots=True)
class Throttle:
    gap: float = 0.0  # learned; 0 while there is no sign of a limit
    _floor: float = 0.0  # the gap shrinks quickly down to this, and slowly below
    _answers: int = 0  # since the last run of refusals
    _last_answer: float = -math.inf  # when its request started
    _closest_answers: float = math.inf  # the shortest time between two of those
    _refused_in_a_row: int = 0
    _suspect: Refusal | None = None  # the last refusal that may have been a limit
    _rests: int = 0  # in the present run
    _run_began: float = 0.0
    _rest_began: float = -math.inf
    _rest_ends: float = 0.0

    def answered(self, started: float, configured_gap: float) -> None:
        if started < self._rest_began:  # it was under way, and says nothing about the rest
            self._answers += 1
        elif self._rests:
            self._slow_down(max(self.gap, configured_gap))
        else:
            self._answers += 1
            self._closest_answers = min(self._closest_answers, started - self._last_answer)
            if self.gap:
                self._speed_up(configured_gap)
        self._last_answer = max(self._last_answer, started)
        self._refused_in_a_row = 0

    def is_limit(self, refusal: Refusal) -> bool:
        """Take note of a refusal, and say whether it comes from a limit on all callers."""
        self._refused_in_a_row += 1
        if refusal.started - self._last_answer > _STILL_ANSWERS and not refusal.explicit:
            self._suspect = refusal  # in a burst, the one answer may be the last to arrive
            return False
        if self._rests and refusal.started < self._rest_began:
            return True
        if not self._is_suspect(refusal):
            return False
        earlier, self._suspect = self._suspect, refusal
        if self.gap or earlier is None:
            return self.gap > 0  # where a limit is known, one refusal is enough
        recent = refusal.started - max(earlier.started, self._rest_ends) < _TOGETHER
        return recent and (self.is_resting or earlier.caller != refusal.caller)

    def rest(self, started: float, now: float, asked: float | None) -> float:
        """How long to rest for a refusal that `is_limit`, given what the server `asked` for."""
        if started >= self._rest_began:  # the others of one burst do not lengthen it
            if not self._rests:
                self._run_began = started
            self._rests += 1
            self._rest_began = now
        guess = (max(1.2 * self.gap, 1.0) if self.gap else _FIRST_REST) * 1.5 ** min(
            self._rests - 1, 20
        )
        seconds = asked or min(guess, _LONGEST_REST)
        self._rest_ends = max(self._rest_ends, now + seconds)
        return seconds

    def resume(self, gap: float, now: float) -> None:
        """Go on with a gap that was learned before a restart."""
        self.gap = self._floor = min(gap, _LONGEST_GAP)
        self._answers, self._last_answer = 1, now

    @property
    def has_answered(self) -> bool:
        return self._answers > 0

    @property
    def is_resting(self) -> bool:
        """From a limit's first refusal until the next answer."""
        return self._rests > 0

    @property
    def is_active(self) -> bool:
        return bool(self.gap or self._rests)

    def _is_suspect(self, refusal: Refusal) -> bool:
        if refusal.explicit:
            return True
        if refusal.failures >= _OWN_FAULT_AFTER:
            return False
        if (refusal.has_answered or self.gap) and not refusal.failures:
            return True
        # The host has never been seen to answer two requests so close together.
        too_soon = refusal.started - self._last_answer < 0.8 * self._closest_answers - 0.25
        in_a_run = self._refused_in_a_row >= _RUN and (self.is_resting or not refusal.failures)
        return too_soon or in_a_run

    def _slow_down(self, refused_gap: float) -> None:
        lost = (self._rest_ends - self._run_began) / self._answers
        step = min(lost, max(_LARGEST_STEP, 3 * refused_gap))
        self.gap = min(1.1 * refused_gap + step, _LONGEST_GAP)
        self._floor = min(self.gap, max(1.25 * refused_gap, 0.75 * self.gap))
        self._rests, self._answers = 0, 1

    def _speed_up(self, configured_gap: float) -> None:
        self._floor *= 0.99
        self.gap = max(0.93 * self.gap, self._floor)
        if self.gap <= max(configured_gap, _NEGLIGIBLE_GAP):
            self.gap = 0.0

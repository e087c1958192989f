"""Decide when the state that a page or value shows has become news.

A change is reported at once, or after `confirmations` probes. The one exception is a target that
is alternating: it keeps going back to earlier states, each for a single probe. There an earlier
state must hold for three probes. So whatever holds for three probes is reported, and once a target
holds still, the last report is true.

The daemon does not read a body that it has just read. Probes are therefore counted only while
`Finding.recheck` is set: while a state waits to be reported, and while the target is alternating.
"""

from math import isclose
from typing import NamedTuple

from monitor.detection.delay import Window

HOLD = 3  # probes that an earlier state of an alternating target must hold to be reported
_STILL = 6  # probes that end the alternation: two servers taken at random often give three
_ALTERNATING = 3  # flips
_MOST_FLIPS = 5  # so that a real change, which gives both servers a new state, does not end it
_RECENT = 16


class Streak(NamedTuple):
    """The probes in a row that have shown the latest state."""

    recent: list[str]  # digests of states, ending with the latest
    began: float = 0.0  # the first of these probes
    previous: float = 0.0  # the probe before that one
    probes: int = 1
    flips: int = 0  # rises with each state that did not last, and falls with each new one
    held_back: int = 0  # states that went unreported since the target last held still

    @property
    def alternating(self) -> bool:
        return self.flips >= _ALTERNATING

    def after(self, state: str, reported: str, window: Window) -> "Streak":
        """The streak once a probe has shown `state`. `reported` is what the user last heard."""
        latest = self.recent[-1]
        if state == latest:
            if state == reported and not self.alternating:
                return self
            longer = self._replace(probes=self.probes + 1)
            return longer._replace(flips=0, held_back=0) if longer.probes >= _STILL else longer
        seen_once = isclose(window.since, self.began, rel_tol=0, abs_tol=1e-4)
        returned, unreported = state in self.recent, latest != reported
        if unreported or (seen_once and returned):
            flips = min(self.flips + 1, _MOST_FLIPS)
        elif seen_once or self.alternating:
            flips = self.flips if returned else max(self.flips - 1, 0)
        else:
            flips = 0
        recent = [*(each for each in self.recent if each != state), state][-_RECENT:]
        held_back = self.held_back + unreported if flips else 0
        return Streak(recent, window.now, window.since, 1, flips, held_back)

    def is_confirmed(self, before: "Streak", confirmations: int) -> bool:
        damped = self.alternating and self.recent[-1] in before.recent
        return self.probes >= (max(confirmations, HOLD) if damped else confirmations)

    def note(self, confirmations: int) -> str | None:
        if not self.alternating:
            return None
        return (
            f"alternating from probe to probe: a state is reported once it holds for"
            f" {max(confirmations, HOLD)} probes ({self.held_back} held back so far)"
        )

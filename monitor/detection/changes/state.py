"""The state of a page or value, what is remembered of it, and when a new state is reported.

A change is reported at once, or after `confirmations` probes. The exception is a target that is
alternating: it keeps going back to earlier states, each for a single probe, as when two servers
disagree. There an earlier state must hold for three probes. So whatever holds for three probes is
reported, and once a target holds still, the last report is true.

The daemon does not read a body that it has just read. Probes are therefore counted only while
`Finding.recheck` is set: while a state waits to be reported, and while the target is alternating.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import isclose
from typing import NamedTuple

from monitor.detection.delay import Window
from monitor.detection.memory import Layout, encode, pack_json, unpack_json

NOTHING = "(nothing)"  # shown for an empty state

_PROBES_TO_REPORT = 3  # for an earlier state of an alternating target
_PROBES_TO_SETTLE = 6  # to end the alternation: two servers taken at random often give three
_FLIPS_TO_ALTERNATE = 3
# A real change gives each of two servers a new state, which takes two flips off the count. The
# target must still count as alternating after that.
_MOST_FLIPS = 5
_RECENT_STATES = 16


@dataclass(frozen=True, slots=True)
class Content:
    """What one document shows of the part that is watched. It holds no secret."""

    digest: str  # equal for contents that count as the same state
    text: str
    title: str = ""  # for the item; if it is empty, the first added line is used
    page_title: str = ""  # the digest of an HTML page's <title>
    closed: bool = False  # it is HTML that has its closing tag
    block_page: bool = False  # it is a block page that is watched on purpose
    by_attributes: bool = False  # the selection has no text, so `text` is made of its attributes
    note: str | None = None
    # Set if the stored state was read in another way, as a PDF is before its extra is installed.
    # It reads this document in that way, so that the two can be compared.
    read_as_stored: Callable[[], "Content"] | None = None


class Streak(NamedTuple):
    """The probes in a row that have shown the latest state. The fields are stored by position."""

    recent: list[str]  # digests of the last few states, ending with the latest
    began: float = 0.0  # the time of the first of these probes
    previous: float = 0.0  # the time of the probe before that one
    probes: int = 1
    flips: int = 0  # rises with each state that did not last, and falls with each new one
    held_back: int = 0  # states that went unreported since the target last held still

    @property
    def alternating(self) -> bool:
        return self.flips >= _FLIPS_TO_ALTERNATE

    def after(self, shown: str, reported: str, window: Window) -> "Streak":
        """The streak after a probe, given the digests of its state and of the last reported one."""
        latest = self.recent[-1]
        if shown == latest:
            if shown == reported and not self.alternating:
                return self
            longer = self._replace(probes=self.probes + 1)
            is_settled = longer.probes >= _PROBES_TO_SETTLE
            return longer._replace(flips=0, held_back=0) if is_settled else longer
        # Not every probe is counted, so the times must tell whether only one showed that state.
        lasted_one_probe = isclose(window.since, self.began, rel_tol=0, abs_tol=1e-4)
        is_return, went_unreported = shown in self.recent, latest != reported
        if went_unreported or (lasted_one_probe and is_return):
            flips = min(self.flips + 1, _MOST_FLIPS)
        elif lasted_one_probe or self.alternating:
            flips = self.flips if is_return else max(self.flips - 1, 0)
        else:
            flips = 0
        recent = [*(each for each in self.recent if each != shown), shown][-_RECENT_STATES:]
        held_back = self.held_back + went_unreported if flips else 0
        return Streak(recent, window.now, window.since, 1, flips, held_back)

    def is_confirmed(self, before: "Streak", confirmations: int) -> bool:
        """Whether the latest state has held for long enough to be reported."""
        if self.alternating and self.recent[-1] in before.recent:
            return self.probes >= max(confirmations, _PROBES_TO_REPORT)
        return self.probes >= confirmations

    def note(self, confirmations: int) -> str | None:
        if not self.alternating:
            return None
        return (
            f"alternating from probe to probe: a state is reported once it holds for"
            f" {max(confirmations, _PROBES_TO_REPORT)} probes ({self.held_back} held back so far)"
        )


class ReportedState(NamedTuple):
    """The memory: the `Content` that was last reported, and what probes have shown since.

    The fields are stored by position.
    """

    digest: str
    text: str
    closed: bool
    block_page: bool
    last_modified: str | None
    page_title: str | None  # None if the first release stored this state
    streak: Streak
    by_attributes: bool = False

    @classmethod
    def read(cls, data: bytes) -> "ReportedState":
        state = cls(*unpack_json(data))
        return state._replace(streak=Streak(*state.streak))

    def write(self) -> bytes:
        return encode(Layout.STATE, pack_json(self))

    @property
    def is_from_first_release(self) -> bool:
        return self.page_title is None

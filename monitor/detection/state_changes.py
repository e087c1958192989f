"""Find the changes of something that is watched as a whole: a page, a file or a JSON value.

A change is reported at once, or after `confirmations` probes. The exception is a target that is
alternating: it keeps going back to earlier states, each for a single probe, as when two servers
disagree. There an earlier state must hold for three probes. So whatever holds for three probes is
reported, and once a target holds still, the last report is true.

The daemon does not read a body that it has just read. Probes are therefore counted only while
`Finding.recheck` is set: while a state waits to be reported, and while the target is alternating.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import isclose
from typing import NamedTuple

from monitor.detection import diff
from monitor.detection.context import ParseContext, Window
from monitor.detection.formats import numbers
from monitor.detection.formats.dates import read_date
from monitor.detection.formats.urls import absolute
from monitor.detection.memory import Layout, decode, digest, encode, pack_json, unpack_json
from monitor.detection.types import (
    TITLE_LENGTH,
    Basis,
    Change,
    DetectionError,
    ExplainedItem,
    Explanation,
    Finding,
    Item,
)
from monitor.target import Kind, Reading
from monitor.text import one_line, printable
from monitor.times import MINUTE

NOTHING = "(nothing)"  # shown for an empty state

_PROBES_TO_REPORT = 3  # for an earlier state of an alternating target
_PROBES_TO_SETTLE = 6  # to end the alternation: two servers taken at random often give three
_FLIPS_TO_ALTERNATE = 3
# A real change gives each of two servers a new state, which takes two flips off the count. The
# target must still count as alternating after that.
_MOST_FLIPS = 5
_RECENT_STATES = 16
_KEPT_TEXT = 2**18  # characters that are kept for the next diff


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
        if self.alternating and self.recent[-1] in before.recent:
            return self.probes >= max(confirmations, _PROBES_TO_REPORT)
        return self.probes >= confirmations


class ReportedState(NamedTuple):
    """The memory: the `Content` last reported, and the probes since. Stored by position."""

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

    @classmethod
    def read_legacy(cls, data: bytes) -> "ReportedState":
        state, text, closed, is_login, last_modified, _ = unpack_json(data)
        return cls(state, text, closed, is_login, last_modified, None, Streak([state]))

    def write(self) -> bytes:
        return encode(Layout.STATE, pack_json(self))

    @property
    def is_from_first_release(self) -> bool:
        return self.page_title is None


# Comparing a document with the memory


def recall(context: ParseContext) -> ReportedState | None:
    """The target's memory. None after an edit too, since it is then about something else."""
    memory = context.previous.memory
    state = decode(memory, Layout.STATE, ReportedState.read)
    state = state or decode(memory, Layout.LEGACY_STATE, ReportedState.read_legacy)
    return None if context.previous.edited else state


def state_of(
    context: ParseContext, content: Content, streak: Streak | None = None
) -> ReportedState:
    """A memory that takes this content as reported. Without a streak, it has no earlier states."""
    return ReportedState(
        content.digest,
        content.text[:_KEPT_TEXT],
        content.closed,
        content.block_page,
        context.document.last_modified,
        content.page_title,
        streak or Streak([content.digest], context.document.received),
        content.by_attributes,
    )


def compare(
    context: ParseContext, kind: Kind, content: Content, before: ReportedState | None
) -> Finding:
    if before is None:
        memory = state_of(context, content).write()
        return Finding(kind, memory, baseline=(_item(context, content),), note=content.note)
    comparable = content
    if content.digest != before.digest and content.read_as_stored:
        comparable = content.read_as_stored()
        if comparable.digest == before.digest:  # only our way of reading it has changed
            return Finding(kind, state_of(context, content).write(), note=content.note)
    confirmations = context.reading.confirmations
    streak = before.streak.after(content.digest, before.digest, context.window())
    after, new = before._replace(streak=streak), []
    if content.digest != before.digest and streak.is_confirmed(before.streak, confirmations):
        new.append(_change(context, content, comparable.text, after))
        after = state_of(context, content, streak)
    note = content.note
    if streak.alternating:
        note = (
            f"alternating from probe to probe: a state is reported once it holds for"
            f" {max(confirmations, _PROBES_TO_REPORT)} probes ({streak.held_back} held back so far)"
        )
    return Finding(
        kind,
        None if after == before else after.write(),
        tuple(new),
        recheck=streak.alternating or after.digest != content.digest,
        alternating=streak.alternating,
        note=note,
    )


def explain(
    context: ParseContext, kind: Kind, why: str, content: Content, identity: str
) -> Explanation:
    header = one_line(context.document.last_modified or "", 100)
    date = read_date(header)
    item = _item(context, content)._replace(published=date.instant)
    explained = ExplainedItem(item, identity, header or None, context.window().describe(date))
    text = printable(content.text[:_KEPT_TEXT])
    notes = (content.note,) if content.note else ()
    return Explanation(kind, why, (explained,), text=text, notes=notes)


def _item(context: ParseContext, content: Content, first_added: str = "") -> Item:
    # The time is part of the id, because a return to an earlier state is another item.
    item_id = f"{content.digest}-{context.document.received * 1000:.0f}"
    title = content.title or first_added or content.text[:100].partition("\n")[0] or NOTHING
    url = absolute(context.document.base_url, "")
    return Item(item_id, one_line(title, TITLE_LENGTH), url, None)


def _change(context: ParseContext, content: Content, text: str, before: ReportedState) -> Item:
    """The item for a change. `text` is the new content, read in the same way as the stored one."""
    change = diff.describe(context.mask(before.text), context.mask(text)[:_KEPT_TEXT])
    delay, basis, published = _timing(context, before)
    return _item(context, content, change.first_added if change else "")._replace(
        published=published,
        summary=change.summary if change else "The change is past the part that is kept for diffs.",
        delay=delay,
        basis=basis,
        change=Change.CHANGED,
        diff=change.whole if change else None,
    )


def _timing(context: ParseContext, before: ReportedState) -> tuple[float, Basis, float | None]:
    """The delay of a change, its basis, and the time of the change if that is known.

    Last-Modified gives that time, unless it has not changed or is just the time of the request.
    """
    streak, header = before.streak, context.document.last_modified
    window, date = context.window(streak.previous), read_date(header or "")
    delay, basis = window.delay(date)
    is_request_time = delay < 2 and (window.now - window.since > MINUTE or streak.probes > 1)
    if basis is Basis.PUBLISHED and header != before.last_modified and not is_request_time:
        return delay, basis, date.instant
    time_to_confirm = max(0.0, window.now - streak.began)
    return time_to_confirm + (streak.began - streak.previous) / 2, Basis.ESTIMATED, None


# With `above` or `below`, the state of a number is only which side of those limits it is on


def has_thresholds(reading: Reading) -> bool:
    return reading.above is not None or reading.below is not None


def with_thresholds(content: Content, title: str, reading: Reading) -> Content:
    """Compare the number in the text with the limits, if any. No text is a state of its own."""
    if not has_thresholds(reading) or not content.text:
        return content
    shown = one_line(content.text[:200], 80)
    label = f"{title}: {shown}" if title else shown
    return with_number(content, read_number(content.text, reading), label, reading)


def with_number(content: Content, number: float, label: str, reading: Reading) -> Content:
    """The content as a side, such as "below 5" or "not above 9". Equal is not past a limit."""
    crossed: list[str] = []
    within: list[str] = []
    if reading.below is not None:
        (crossed if number < reading.below else within).append(f"below {reading.below:.15g}")
    if reading.above is not None:
        (crossed if number > reading.above else within).append(f"above {reading.above:.15g}")
    side = " and ".join(crossed) or "not " + " or ".join(within)
    note = f"the number is {side}; only crossing a limit is reported"
    return replace(content, digest=digest(side).hex(), title=f"{label} is {side}", note=note)


def read_number(text: str, reading: Reading) -> float:
    try:
        return numbers.read(text)
    except DetectionError as error:
        what = f"{reading.select!r} (select)" if reading.select else "the document"
        key = "below" if reading.above is None else "above"
        raise DetectionError(f"{what} {error}; `{key}` needs a `select` of one number") from None

"""Compare a page or a value with the state that was last reported. Each change is an item."""

from monitor.detection import diff
from monitor.detection.changes.state import NOTHING, Content, ReportedState, Streak
from monitor.detection.context import ParseContext
from monitor.detection.delay import Window
from monitor.detection.formats.dates import read_date
from monitor.detection.formats.urls import absolute
from monitor.detection.legacy import old_memories
from monitor.detection.memory import Layout, decode
from monitor.detection.types import (
    TITLE_LENGTH,
    Basis,
    Change,
    ExplainedItem,
    Explanation,
    Finding,
    Item,
)
from monitor.target import Kind
from monitor.text import one_line, printable
from monitor.times import MINUTE

_KEPT_TEXT = 2**18  # characters that are kept for the next diff


def recall_state(context: ParseContext) -> ReportedState | None:
    """The target's memory. None after an edit too, since it is then about something else."""
    state = decode(context.previous.memory, Layout.STATE, ReportedState.read)
    return None if context.previous.edited else state or old_memories.read_state(context)


def first_state(context: ParseContext, content: Content) -> ReportedState:
    """A memory that takes this content as known, and has no earlier states."""
    return _as_reported(context, content, Streak([content.digest], context.document.received))


def compare_state(
    context: ParseContext, kind: Kind, content: Content, before: ReportedState | None
) -> Finding:
    if before is None:
        memory = first_state(context, content).write()
        return Finding(kind, memory, baseline=(_item(context, content),), note=content.note)
    comparable = content
    if content.digest != before.digest and content.read_as_stored:
        comparable = content.read_as_stored()
        if comparable.digest == before.digest:  # only our way of reading it has changed
            return Finding(kind, first_state(context, content).write(), note=content.note)
    confirmations = context.reading.confirmations
    streak = before.streak.after(content.digest, before.digest, Window.of(context))
    after, new = before._replace(streak=streak), []
    if content.digest != before.digest and streak.is_confirmed(before.streak, confirmations):
        new.append(_change(context, content, comparable.text, after))
        after = _as_reported(context, content, streak)
    return Finding(
        kind,
        None if after == before else after.write(),
        tuple(new),
        recheck=streak.alternating or after.digest != content.digest,
        alternating=streak.alternating,
        note=streak.note(confirmations) or content.note,
    )


def explain_state(
    context: ParseContext, kind: Kind, why: str, content: Content, identity: str
) -> Explanation:
    header = one_line(context.document.last_modified or "", 100)
    date = read_date(header)
    item = _item(context, content)._replace(published=date.instant)
    explained = ExplainedItem(item, identity, header or None, Window.of(context).describe(date))
    text = printable(content.text[:_KEPT_TEXT])
    notes = (content.note,) if content.note else ()
    return Explanation(kind, why, (explained,), text=text, notes=notes)


def _as_reported(context: ParseContext, content: Content, streak: Streak) -> ReportedState:
    return ReportedState(
        content.digest,
        content.text[:_KEPT_TEXT],
        content.closed,
        content.block_page,
        context.document.last_modified,
        content.page_title,
        streak,
        content.by_attributes,
    )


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
    window, date = Window.of(context, streak.previous), read_date(header or "")
    delay, basis = window.delay(date)
    is_request_time = delay < 2 and (window.now - window.since > MINUTE or streak.probes > 1)
    if basis is Basis.PUBLISHED and header != before.last_modified and not is_request_time:
        return delay, basis, date.instant
    time_to_confirm = max(0.0, window.now - streak.began)
    return time_to_confirm + (streak.began - streak.previous) / 2, Basis.ESTIMATED, None

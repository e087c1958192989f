"""The finding for a page or value that is watched as a whole: each change of state is an item."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from monitor.detection import diff
from monitor.detection.changes.state import Streak
from monitor.detection.context import ParseContext
from monitor.detection.delay import Window
from monitor.detection.formats.addresses import absolute
from monitor.detection.formats.dates import read_date
from monitor.detection.lists import items
from monitor.detection.memory import Layout, decode, encode, pack_json, unpack_json
from monitor.detection.types import Basis, Change, ExplainedItem, Explanation, Finding, Item
from monitor.target import Kind
from monitor.text import one_line, printable

NOTHING = "(nothing)"  # how an empty state reads
_KEPT_TEXT = 2**18  # characters kept for the next diff


@dataclass(frozen=True, slots=True)
class Content:
    """What one document shows of the part that is watched. It holds no secret."""

    digest: str  # the same for contents that count as one state
    text: str
    title: str = ""  # for the item. Without one, the first line that is new serves
    page_title: str = ""  # the digest of an HTML page's <title>
    closed: bool = False  # HTML that ends with its closing tag
    block_page: bool = False
    by_attributes: bool = False  # the selection has no text of its own
    note: str | None = None
    # The same document as it was read before this release, or before an extra was installed.
    as_formerly_read: Callable[[], "Content"] | None = None


class Reported(NamedTuple):
    """The memory: the state that the user last heard of, and what probes have shown since."""

    digest: str
    text: str
    closed: bool
    block_page: bool  # the target has been one from the start, so it is watched on purpose
    last_modified: str | None
    page_title: str | None  # None: the state was stored by the first release
    streak: Streak
    by_attributes: bool = False

    @property
    def is_from_first_release(self) -> bool:
        return self.page_title is None

    @classmethod
    def read(cls, data: bytes) -> "Reported":
        state = cls(*unpack_json(data))
        return state._replace(streak=Streak(*state.streak))

    @classmethod
    def read_first_layout(cls, data: bytes) -> "Reported":
        digest, text, closed, login, last_modified, _ = unpack_json(data)
        return cls(digest, text, closed, login, last_modified, None, Streak([digest]))

    def write(self) -> bytes:
        return encode(Layout.STATE, pack_json(self))


def recall(context: ParseContext) -> Reported | None:
    """None after an edit too: what was stored was another part, or another page."""
    memory = context.past.memory
    state = decode(memory, Layout.STATE, Reported.read)
    state = state or decode(memory, Layout.FIRST_STATE, Reported.read_first_layout)
    return None if context.past.edited else state


def find(context: ParseContext, kind: Kind, content: Content, before: Reported | None) -> Finding:
    if before is None:
        baseline = (_item(context, content),)
        return Finding(kind, start(context, content), baseline=baseline, note=content.note)
    compared = content
    if content.digest != before.digest and content.as_formerly_read:
        compared = content.as_formerly_read()
        if compared.digest == before.digest:  # only our way of reading it has changed
            return Finding(kind, start(context, content), note=content.note)
    confirmations = context.reading.confirmations
    streak = before.streak.after(content.digest, before.digest, Window.of(context))
    after, new = before._replace(streak=streak), []
    if content.digest != before.digest and streak.is_confirmed(before.streak, confirmations):
        new.append(_change(context, content, compared.text, after))
        after = _reported(context, content, streak)
    return Finding(
        kind,
        None if after == before else after.write(),
        tuple(new),
        recheck=streak.alternating or after.digest != content.digest,
        alternating=streak.alternating,
        note=streak.note(confirmations) or content.note,
    )


def start(context: ParseContext, content: Content) -> bytes:
    """A memory that takes this content as known."""
    streak = Streak([content.digest], context.document.received)
    return _reported(context, content, streak).write()


def explain(
    context: ParseContext, kind: Kind, why: str, content: Content, identity: str
) -> Explanation:
    raw = one_line(context.document.last_modified or "", 100)
    stamp = read_date(raw)
    item = _item(context, content)._replace(published=stamp.instant)
    found = ExplainedItem(item, identity, raw or None, items.reading(context, stamp))
    text = printable(content.text[:_KEPT_TEXT])
    return Explanation(kind, why, (found,), text=text, notes=tuple(filter(None, [content.note])))


def _reported(context: ParseContext, content: Content, streak: Streak) -> Reported:
    text, modified = content.text[:_KEPT_TEXT], context.document.last_modified
    return Reported(
        content.digest,
        text,
        content.closed,
        content.block_page,
        modified,
        content.page_title,
        streak,
        content.by_attributes,
    )


def _item(context: ParseContext, content: Content, first_added: str = "") -> Item:
    # The time is part of the id because a state can be news twice.
    name = f"{content.digest}-{context.document.received * 1000:.0f}"
    title = content.title or first_added or content.text[:100].partition("\n")[0] or NOTHING
    url = absolute(context.document.base_url, "")
    return Item(name, one_line(title, items.TITLE_LENGTH), url, None)


def _change(context: ParseContext, content: Content, text: str, before: Reported) -> Item:
    """`text` is the content, read in the same way as the text that was stored."""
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


def _timing(context: ParseContext, before: Reported) -> tuple[float, Basis, float | None]:
    """Last-Modified dates the change, unless it is stuck or is just the time of the request."""
    streak, header = before.streak, context.document.last_modified
    window, stamp = Window.of(context, streak.previous), read_date(header or "")
    delay, basis = window.delay(stamp)
    made_on_request = delay < 2 and (window.now - window.since > 60 or streak.probes > 1)
    if basis is Basis.PUBLISHED and header != before.last_modified and not made_on_request:
        return delay, basis, stamp.instant
    waited = max(0.0, window.now - streak.began)  # for confirmation
    return waited + (streak.began - streak.previous) / 2, Basis.ESTIMATED, None

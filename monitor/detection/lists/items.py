"""Turn unseen entries into items: the baseline, the rule for edits, and the delay."""

from collections.abc import Sequence
from typing import NamedTuple

from monitor.detection.context import ParseContext
from monitor.detection.delay import Window
from monitor.detection.formats.addresses import absolute
from monitor.detection.formats.dates import Stamp, read_date
from monitor.detection.lists.identity.entries import Entry, strip_tags
from monitor.detection.lists.identity.identify import Identity, Unseen
from monitor.detection.memory import digest
from monitor.detection.types import ExplainedItem, Item
from monitor.text import one_line

TITLE_LENGTH = 500
_SUMMARY_LENGTH = 500
_ID_LENGTH = 500  # with four bytes a character, it still fits an index row of Postgres
_STAMPED = 10  # if this many entries all have one date, it is only the time of the request


class Dated(NamedTuple):
    item: Item
    stamp: Stamp


def make_items(
    context: ParseContext, unseen: Sequence[Unseen], summaries: bool = False
) -> list[Dated]:
    base, timezone = context.document.base_url, context.reading.timezone
    made = []
    for entry, identity in unseen:
        url, stamp = absolute(entry.link, base), read_date(entry.date, timezone)
        name = _line(entry.id or url or entry.link, None)
        if identity is Identity.CONTENT or (entry.id and identity is not Identity.ID) or not name:
            name = f"{name}#{entry.fingerprint().hex()}".removeprefix("#")
        if len(name) > _ID_LENGTH:
            name = f"{name[: _ID_LENGTH - 17]}#{digest(name).hex()}"
        title = _line(entry.heading()[: 8 * TITLE_LENGTH], TITLE_LENGTH)
        summary = _summary(entry) if summaries else None
        made.append(Dated(Item(name, title, url, stamp.instant, summary), stamp))
    return made


def _summary(entry: Entry) -> str | None:
    """The start of its description, unless that already stands in for its title."""
    text = strip_tags(entry.detail[: 8 * _SUMMARY_LENGTH]) if entry.title else ""
    return _line(text, _SUMMARY_LENGTH) or None


def _line(text: str, limit: int | None) -> str:
    if text.isprintable() and "  " not in text and len(text) <= TITLE_LENGTH:
        return text.strip()
    return one_line(text, limit)


def oldest_first(items: list[Dated]) -> list[Dated]:
    """By date when all have one. Otherwise the order given is the best guess."""
    if any(item.published is None for item, _ in items):
        return items
    return sorted(items, key=lambda dated: dated.item.published or 0.0)


def timed(items: Sequence[Dated], window: Window) -> tuple[Item, ...]:
    return tuple(
        Item(item.id, item.title, item.url, item.published, item.summary, *window.delay(stamp))
        for item, stamp in items
    )


def after_edit(
    items: Sequence[Dated], count: int, window: Window
) -> tuple[tuple[Item, ...], tuple[Item, ...]]:
    """Split the unseen ones of `count` entries into news, dated in the window, and baseline."""
    instants = [stamp.instant or 0.0 for _, stamp in items]
    if len(items) == count >= _STAMPED and max(instants) - min(instants) <= 1:
        return (), untimed(items)
    new = [dated for dated in items if window.contains(dated.stamp)]
    return timed(new, window), tuple(item for item, stamp in items if not window.contains(stamp))


def untimed(items: Sequence[Dated]) -> tuple[Item, ...]:
    return tuple(item for item, _ in items)


def explained(context: ParseContext, unseen: Sequence[Unseen]) -> tuple[ExplainedItem, ...]:
    return tuple(
        ExplainedItem(
            item, identity.value, one_line(entry.date, 100) or None, reading(context, stamp)
        )
        for (entry, identity), (item, stamp) in zip(
            unseen, make_items(context, unseen), strict=True
        )
    )


def reading(context: ParseContext, stamp: Stamp) -> str:
    """How a date was read, in words."""
    future = stamp.instant is not None and Window.of(context).instant(stamp) is None
    return stamp.quality.value + (", in the future" if future else "")

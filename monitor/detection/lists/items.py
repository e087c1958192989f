"""Turn unseen entries into items, each with an id, a title, a URL and a delay."""

from collections.abc import Sequence

from monitor.detection.context import ParseContext, Window
from monitor.detection.formats.dates import ParsedDate, read_date
from monitor.detection.formats.urls import absolute
from monitor.detection.lists.identity.entries import Entry, strip_tags
from monitor.detection.lists.identity.identify import Identity, Unseen
from monitor.detection.memory import digest
from monitor.detection.types import TITLE_LENGTH, ExplainedItem, Item
from monitor.text import one_line

_SUMMARY_LENGTH = 500
_ID_LENGTH = 500  # at four bytes a character, this still fits an index row of Postgres
_MANY_EQUAL_DATES = 10  # if this many entries all have one date, it is the time of the request


DatedItem = tuple[Item, ParsedDate]


def make_items(
    context: ParseContext, unseen: Sequence[Unseen], *, with_summaries: bool = False
) -> list[DatedItem]:
    base, timezone = context.document.base_url, context.reading.timezone
    made = []
    for entry, identity in unseen:
        url, date = absolute(entry.link, base), read_date(entry.date, timezone)
        title = _one_line(entry.heading()[: 8 * TITLE_LENGTH], TITLE_LENGTH)
        summary = None
        if with_summaries and entry.title:  # without one, the description is the title
            summary = _one_line(strip_tags(entry.detail[: 8 * _SUMMARY_LENGTH]), _SUMMARY_LENGTH)
        item = Item(_item_id(entry, identity, url), title, url, date.instant, summary or None)
        made.append((item, date))
    return made


def sort_by_date(found: list[DatedItem]) -> list[DatedItem]:
    """Oldest first. If any item has no date, the given order is the best guess and is kept."""
    if any(item.published is None for item, _ in found):
        return found
    return sorted(found, key=lambda dated: dated[0].published or 0.0)


def with_delays(found: Sequence[DatedItem], window: Window) -> tuple[Item, ...]:
    return tuple(
        Item(item.id, item.title, item.url, item.published, item.summary, *window.delay(date))
        for item, date in found
    )


def without_delays(found: Sequence[DatedItem]) -> tuple[Item, ...]:
    return tuple(item for item, _ in found)


def split_after_edit(
    found: Sequence[DatedItem], listed: int, window: Window
) -> tuple[tuple[Item, ...], tuple[Item, ...]]:
    """News (dated since the last probe) and baseline. `listed` counts the document's entries."""
    instants = [date.instant or 0.0 for _, date in found]
    if len(found) == listed >= _MANY_EQUAL_DATES and max(instants) - min(instants) <= 1:
        return (), without_delays(found)
    new = [(item, date) for item, date in found if window.contains(date)]
    old = [(item, date) for item, date in found if not window.contains(date)]
    return with_delays(new, window), without_delays(old)


def explain(context: ParseContext, unseen: Sequence[Unseen]) -> tuple[ExplainedItem, ...]:
    window, found = context.window(), make_items(context, unseen)
    return tuple(
        ExplainedItem(item, by.value, one_line(entry.date, 100) or None, window.describe(date))
        for (entry, by), (item, date) in zip(unseen, found, strict=True)
    )


def _item_id(entry: Entry, identity: Identity, url: str | None) -> str:
    """The entry's id or else its link, with a hash added if another item could have the same."""
    text = _one_line(entry.id or url or entry.link, None)
    if identity is Identity.CONTENT or (entry.id and identity is not Identity.ID) or not text:
        text = f"{text}#{entry.fingerprint().hex()}".removeprefix("#")
    if len(text) > _ID_LENGTH:
        suffix = f"#{digest(text).hex()}"
        return text[: _ID_LENGTH - len(suffix)] + suffix
    return text


def _one_line(text: str, limit: int | None) -> str:
    """As `one_line`, but faster for the usual text, which needs no cleaning."""
    if text.isprintable() and "  " not in text and len(text) <= TITLE_LENGTH:
        return text.strip()
    return one_line(text, limit)

"""With `updates: true`, report the known entries whose title or text has changed.

A text that the entry never had is reported at once. A return to an earlier text may be only a
stale copy from a mirror, so it must hold for two probes in a row, or three if it has alternated.
"""

from dataclasses import astuple, dataclass, field
from typing import NamedTuple

from monitor.detection import diff
from monitor.detection.context import ParseContext, Window
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.identify import Comparison, Identity, Unseen
from monitor.detection.lists.items import make_items
from monitor.detection.memory import digest, pack_json, unpack_json
from monitor.detection.types import Change, Item

_KEPT_PER_ENTRY = 20_000  # characters that are kept for the next diff
_KEPT_PER_DOCUMENT = 4_000_000
_EARLIER_TEXTS = 8


class Updates(NamedTuple):
    items: tuple[Item, ...] = ()
    texts: bytes = b""  # for `SeenItems.texts`
    recheck: bool = False  # a return to an earlier text is waiting for the next probe
    alternating: bool = False


@dataclass(slots=True)
class _ReportedText:
    """The text of an entry as it was last reported. The fields are stored by position."""

    digest: str  # of the whole text, without white space
    text: str
    is_cut: bool  # `text` is only the start
    earlier: list[str] = field(default_factory=list)  # digests of the texts before this one
    pending: str = ""  # the digest of an earlier text that is back, but is not reported yet
    probes: int = 0  # how many in a row have shown `pending`
    alternated: bool = False  # a pending text has gone away again

    def observe(self, shown: str) -> bool:
        """Take note of the digest that this probe shows, and say whether to report it."""
        if self.pending and shown != self.pending:
            self.pending, self.probes, self.alternated = "", 0, True
        if shown == self.digest:
            return False
        if shown not in self.earlier:
            return True
        self.pending, self.probes = shown, self.probes + 1
        return self.probes >= (3 if self.alternated else 2)


def find(context: ParseContext, comparison: Comparison, window: Window) -> Updates:
    if not context.reading.updates:
        return Updates()
    seen, listed = comparison.seen, comparison.listed
    stored = unpack_json(seen.texts) if seen.texts else []
    serials = {version.serial for version in seen.versions}
    reported = {serial: _ReportedText(*values) for serial, *values in stored if serial in serials}
    kept = min(_KEPT_PER_ENTRY, max(200, _KEPT_PER_DOCUMENT // max(1, len(listed))))
    found, pending = [], []
    for fingerprint, serial, _ in seen.last_document() if listed else ():
        entry = listed[fingerprint]
        text = entry.text if entry.title in entry.text else f"{entry.title}\n{entry.text}".strip()
        text = context.mask(text)
        now = _ReportedText(digest("".join(text.split())).hex(), text[:kept], len(text) > kept)
        before = reported.setdefault(serial, now)
        if before.observe(now.digest):
            found.append(_item(context, entry, before, text, window))
            now.earlier = [*before.earlier, before.digest][-_EARLIER_TEXTS:]
            reported[serial] = now
        elif before.pending:
            pending.append(before)
    texts = pack_json([[serial, *astuple(each)] for serial, each in reported.items()])
    return Updates(tuple(found), texts, bool(pending), any(each.alternated for each in pending))


def _item(
    context: ParseContext, entry: Entry, before: _ReportedText, text: str, window: Window
) -> Item:
    identity = Identity.ID if entry.id else Identity.LINK if entry.link else Identity.CONTENT
    ((item, date),) = make_items(context, [Unseen(entry, identity)])
    changes = diff.describe(before.text, text[: len(before.text)] if before.is_cut else text)
    delay, basis = window.delay(date if window.contains(date) else None)
    without_diff = f"The text changed after its first {len(before.text)} characters."
    return item._replace(
        summary=changes.summary if changes else without_diff,
        delay=delay,
        basis=basis,
        change=Change.UPDATED,
        diff=changes.whole if changes else None,
    )

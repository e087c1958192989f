"""With `updates: true`, report the known entries whose title or text has changed.

A text that the entry never had is reported at once. A return to an earlier text may be only a
stale copy from a mirror, so it must hold for two probes in a row, or three once it has wavered.
"""

from dataclasses import astuple, dataclass, field
from typing import NamedTuple

from monitor.detection import diff
from monitor.detection.context import ParseContext
from monitor.detection.delay import Window
from monitor.detection.lists import items
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.identify import Comparison, Identity, Unseen
from monitor.detection.memory import digest, pack_json, unpack_json
from monitor.detection.types import Change, Item
from monitor.text import MASK

_LONGEST = 20_000  # characters of an entry that are kept for its next diff
_ALL_TEXTS = 4_000_000  # the same, for all the entries of a document
_EARLIER = 8


@dataclass(slots=True)
class _Told:
    """What the user last heard of an entry. The order of the fields is stored."""

    name: str  # a hash of the whole text
    text: str  # its start
    cut: bool
    earlier: list[str] = field(default_factory=list)
    waiting: str = ""  # an earlier text that is back, and is yet to be reported
    probes: int = 0  # in a row that have shown it
    wavered: bool = False

    def is_due(self, name: str) -> bool:
        """Note the text that this probe shows, and say whether to report it."""
        if self.waiting and name != self.waiting:
            self.waiting, self.probes, self.wavered = "", 0, True
        if name == self.name or name not in self.earlier:
            return name != self.name
        self.waiting, self.probes = name, self.probes + 1
        return self.probes >= (3 if self.wavered else 2)


class Updates(NamedTuple):
    items: tuple[Item, ...] = ()
    texts: bytes = b""
    recheck: bool = False  # a return to an earlier text waits for the next probe
    alternating: bool = False


NONE = Updates()


def find(context: ParseContext, comparison: Comparison, window: Window) -> Updates:
    seen, listed = comparison.seen, comparison.listed
    stored = unpack_json(seen.texts) if seen.texts else []
    remembered = {row.serial for row in seen.rows}
    told = {serial: _Told(*values) for serial, *values in stored if serial in remembered}
    room = min(_LONGEST, max(200, _ALL_TEXTS // max(1, len(listed))))
    found, waiting = [], []
    for fingerprint, serial, _ in seen.last_document() if listed else ():
        text = _text(listed[fingerprint], context.document.secrets)
        now = _Told(digest("".join(text.split())).hex(), text[:room], len(text) > room)
        before = told.setdefault(serial, now)
        if before.is_due(now.name):
            found.append(_item(context, listed[fingerprint], before, text, window))
            now.earlier = [*before.earlier, before.name][-_EARLIER:]
            told[serial] = now
        elif before.waiting:
            waiting.append(before)
    texts = pack_json([[serial, *astuple(entry)] for serial, entry in told.items()])
    return Updates(tuple(found), texts, bool(waiting), any(entry.wavered for entry in waiting))


def _text(entry: Entry, secrets: tuple[str, ...]) -> str:
    text = entry.text if entry.title in entry.text else f"{entry.title}\n{entry.text}".strip()
    for secret in secrets:
        text = text.replace(secret, MASK)
    return text


def _item(context: ParseContext, entry: Entry, before: _Told, text: str, window: Window) -> Item:
    identity = Identity.ID if entry.id else Identity.LINK if entry.link else Identity.CONTENT
    ((item, stamp),) = items.make_items(context, [Unseen(entry, identity)])
    changes = diff.describe(before.text, text[: len(before.text)] if before.cut else text)
    delay, basis = window.delay(stamp if window.contains(stamp) else None)
    beyond = f"The text changed after its first {len(before.text)} characters."
    return item._replace(
        summary=changes.summary if changes else beyond,
        delay=delay,
        basis=basis,
        change=Change.UPDATED,
        diff=changes.whole if changes else None,
    )

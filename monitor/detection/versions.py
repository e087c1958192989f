"""The finding for a document that is watched as a whole: each new version is an item."""

from dataclasses import dataclass
from typing import NamedTuple

from monitor.detection import diff, items
from monitor.detection.context import ParseContext
from monitor.detection.delay import Window
from monitor.detection.formats.addresses import absolute
from monitor.detection.formats.dates import read_date
from monitor.detection.memory import Layout, decode, encode, pack_json, unpack_json
from monitor.detection.values import Basis, ExplainedItem, Finding, Item
from monitor.target import Kind
from monitor.text import one_line

_FLAPPING = 86400.0  # a version that returns sooner than this after it left is not news
_FORMER = 16  # versions remembered
_KEPT_TEXT = 2**18  # characters kept for the next diff
_QUICK_MEMORY = 2**14


@dataclass(frozen=True, slots=True)
class Snapshot:
    digest: str
    text: str  # for the diff
    title: str
    closed: bool = False  # HTML that ends with its closing tag
    login: bool = False  # the page asks for a password


class Versions(NamedTuple):
    digest: str
    text: str
    closed: bool
    login: bool
    last_modified: str | None
    former: dict[str, float]  # digests, and when each gave way to another

    @classmethod
    def read(cls, data: bytes) -> "Versions":
        return cls(*unpack_json(data))


def recall_versions(context: ParseContext) -> Versions | None:
    """None after an edit too: what was kept was another view, or another page."""
    context.require_worker(len(context.past.memory or b"") > _QUICK_MEMORY)
    versions = decode(context.past.memory, Layout.STATES, Versions.read)
    return None if context.past.edited else versions


def find(context: ParseContext, kind: Kind, snapshot: Snapshot, before: Versions | None) -> Finding:
    if before is None:
        return Finding(kind, _memory(context, snapshot, {}), baseline=(_item(context, snapshot),))
    if snapshot.digest == before.digest:
        return Finding(kind, None)
    window = Window.of(context)
    former = dict(before.former)
    left = former.pop(snapshot.digest, None)
    former[before.digest] = window.now
    memory = _memory(context, snapshot, dict(list(former.items())[-_FORMER:]))
    if left is not None and window.since - left < _FLAPPING:
        return Finding(kind, memory)
    change = diff.describe(before.text, snapshot.text[:_KEPT_TEXT])
    delay, basis, published = _timing(context, window, before)
    item = _item(context, snapshot)._replace(
        published=published,
        summary=change.summary
        if change
        else f"The change is past the first {_KEPT_TEXT} characters.",
        diff=change.whole if change else None,
        delay=delay,
        basis=basis,
    )
    return Finding(kind, memory, (item,))


def explain(context: ParseContext, snapshot: Snapshot, identity: str) -> tuple[ExplainedItem, ...]:
    raw = one_line(context.document.last_modified or "", 100)
    stamp = read_date(raw)
    item = _item(context, snapshot)._replace(published=stamp.instant)
    return (ExplainedItem(item, identity, raw or None, items.reading(context, stamp)),)


def _memory(context: ParseContext, snapshot: Snapshot, former: dict[str, float]) -> bytes:
    text, modified = snapshot.text[:_KEPT_TEXT], context.document.last_modified
    versions = Versions(snapshot.digest, text, snapshot.closed, snapshot.login, modified, former)
    return encode(Layout.STATES, pack_json(versions))


def _item(context: ParseContext, snapshot: Snapshot) -> Item:
    # The time is part of the id because a version can be news twice.
    name = f"{snapshot.digest}-{context.document.received * 1000:.0f}"
    url = absolute(context.document.base_url, "")
    return Item(name, one_line(snapshot.title, items.TITLE_LENGTH), url, None)


def _timing(
    context: ParseContext, window: Window, before: Versions
) -> tuple[float, Basis, float | None]:
    """Last-Modified dates the change, unless it is stuck or is just the time of the request."""
    header = context.document.last_modified
    stamp = read_date(header or "")
    delay, basis = window.delay(stamp)
    made_on_request = delay < 2 and window.now - window.since > 60
    if basis is Basis.PUBLISHED and header != before.last_modified and not made_on_request:
        return delay, basis, stamp.instant
    return *window.delay(), None

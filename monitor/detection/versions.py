"""The finding for a document that is watched as a whole: each new version is an item."""

from dataclasses import dataclass
from typing import NamedTuple

from monitor.detection import diff, items
from monitor.detection.case import Case
from monitor.detection.delay import Window
from monitor.detection.formats.addresses import absolute
from monitor.detection.formats.dates import read_date
from monitor.detection.memory import Layout, recall, seal, squeeze, unsqueeze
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
        return cls(*unsqueeze(data))


def recall_versions(case: Case) -> Versions | None:
    """None after an edit too: what was kept was another view, or another page."""
    case.costly(len(case.past.memory or b"") > _QUICK_MEMORY)
    versions = recall(case.past.memory, Layout.VERSIONS, Versions.read)
    return None if case.past.edited else versions


def find(case: Case, kind: Kind, snapshot: Snapshot, before: Versions | None) -> Finding:
    if before is None:
        return Finding(kind, _memory(case, snapshot, {}), baseline=(_item(case, snapshot),))
    if snapshot.digest == before.digest:
        return Finding(kind, None)
    window = Window.of(case)
    former = dict(before.former)
    left = former.pop(snapshot.digest, None)
    former[before.digest] = window.now
    memory = _memory(case, snapshot, dict(list(former.items())[-_FORMER:]))
    if left is not None and window.since - left < _FLAPPING:
        return Finding(kind, memory)
    summary = diff.summarise(before.text, snapshot.text[:_KEPT_TEXT])
    delay, basis, published = _timing(case, window, before)
    item = _item(case, snapshot)._replace(
        published=published,
        summary=summary or f"The change is past the first {_KEPT_TEXT} characters.",
        delay=delay,
        basis=basis,
    )
    return Finding(kind, memory, (item,))


def explain(case: Case, snapshot: Snapshot, identity: str) -> tuple[ExplainedItem, ...]:
    raw = one_line(case.document.last_modified or "", 100)
    stamp = read_date(raw)
    item = _item(case, snapshot)._replace(published=stamp.instant)
    return (ExplainedItem(item, identity, raw or None, items.reading(case, stamp)),)


def _memory(case: Case, snapshot: Snapshot, former: dict[str, float]) -> bytes:
    text, modified = snapshot.text[:_KEPT_TEXT], case.document.last_modified
    versions = Versions(snapshot.digest, text, snapshot.closed, snapshot.login, modified, former)
    return seal(Layout.VERSIONS, squeeze(versions))


def _item(case: Case, snapshot: Snapshot) -> Item:
    # The time is part of the id because a version can be news twice.
    name = f"{snapshot.digest}-{case.document.received * 1000:.0f}"
    url = absolute(case.document.base_url, "")
    return Item(name, one_line(snapshot.title, items.TITLE_LENGTH), url, None)


def _timing(case: Case, window: Window, before: Versions) -> tuple[float, Basis, float | None]:
    """Last-Modified dates the change, unless it is stuck or is just the time of the request."""
    header = case.document.last_modified
    stamp = read_date(header or "")
    delay, basis = window.delay(stamp)
    made_on_request = delay < 2 and window.now - window.since > 60
    if basis is Basis.PUBLISHED and header != before.last_modified and not made_on_request:
        return delay, basis, stamp.instant
    return *window.delay(), None

"""Read the first release's memory of a list, and make up for what it lacks."""

import math
import struct

from monitor.detection.context import ParseContext, Window
from monitor.detection.formats.dates import read_date
from monitor.detection.lists import backfill
from monitor.detection.lists.identity.archive import KEYS_SIZE, PARTS, Archive
from monitor.detection.lists.identity.entries import Entry, Hashes
from monitor.detection.lists.identity.identify import Comparison, Unseen, identify
from monitor.detection.lists.identity.seen import BaselineDates, Discovery, SeenItems, Version
from monitor.detection.memory import Layout, decode
from monitor.target import Kind
from monitor.times import DAY

_LIST_HEADER = struct.Struct("<III?8s8s?")
_LIST_VERSION = struct.Struct("<8sIQQIIIII?")


def read_list(context: ParseContext) -> SeenItems | None:
    def unpack(data: bytes) -> SeenItems:
        context.require_worker()  # a feed with such a memory is parsed and matched twice
        return _unpack_list(data)

    return decode(context.previous.memory, Layout.LEGACY_LIST, unpack)


def identify_upgrading(
    context: ParseContext, kind: Kind, entries: list[Entry], seen: SeenItems, window: Window
) -> Comparison:
    """As `identify`, for an old memory. The result has baseline dates, so it counts as current."""
    comparison = identify(seen, entries, kind, context.limits.identities)
    if not comparison.listed:
        return comparison
    unseen = comparison.unseen
    if any(entry.former for entry, _ in unseen):
        known = _known_as_formerly_read(context, kind, entries, seen, window)
        unseen = [each for each in unseen if each.entry not in known]
    if kind is Kind.FEED:
        dates = _guess_baseline_dates(context, comparison, unseen)
    else:
        dates = BaselineDates(taken=context.document.received)
    return comparison._replace(unseen=unseen, seen=comparison.seen._replace(baseline_dates=dates))


def _unpack_list(data: bytes) -> SeenItems:
    count, listed, next_serial, has_baseline, *discovery = _LIST_HEADER.unpack_from(data)
    end = _LIST_HEADER.size + count * _LIST_VERSION.size
    keys = data[end:]
    if len(data) < end or listed > count or len(keys) % KEYS_SIZE:
        raise ValueError("the memory is damaged")
    versions = [
        # There was no `link_stem`, so `link_path` is used twice.
        Version(values[0], values[1], Hashes(*values[2:6], *values[5:]))
        for values in _LIST_VERSION.iter_unpack(data[_LIST_HEADER.size : end])
    ]
    # The archive had only keys. Zeros in place of the other hashes say that those are unknown.
    archive = Archive(keys, bytes(len(keys) // KEYS_SIZE * PARTS.size))
    seen = SeenItems(versions, listed, next_serial, archive, has_baseline)
    return seen._replace(discovery=Discovery(*discovery), had_several=listed > 1)


def _known_as_formerly_read(
    context: ParseContext, kind: Kind, entries: list[Entry], seen: SeenItems, window: Window
) -> set[Entry]:
    """The entries that the first release read differently, and remembers in that form."""
    comparison = identify(seen, [entry.former or entry for entry in entries], kind, 0)
    unseen = {entry.fingerprint() for entry, _ in comparison.unseen}
    known = set()
    for entry in entries:
        if not (former := entry.former) or former.fingerprint() in unseen:
            continue
        # With neither an id nor a date, a new entry may have looked just like an older one.
        # If a date can be read now and is since the last probe, the entry is new after all.
        date = read_date(entry.date, context.reading.timezone)
        if former.id or former.date or not window.contains(date):
            known.add(entry)
    return known


def _guess_baseline_dates(
    context: ParseContext, comparison: Comparison, unseen: list[Unseen]
) -> BaselineDates:
    """The first release kept no dates, so the entries that it knew are taken for the baseline."""
    new = {entry for entry, _ in unseen}
    known = [entry for entry in comparison.listed.values() if entry not in new]
    last_success = context.previous.last_success or context.document.received
    dates = backfill.add_to_baseline(
        BaselineDates(taken=last_success),
        [read_date(entry.date, context.reading.timezone) for entry in known],
    )
    return dates._replace(oldest=last_success - 30 * DAY) if math.isinf(dates.oldest) else dates

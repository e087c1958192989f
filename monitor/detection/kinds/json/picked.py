"""A JSONPath that searches for a value, such as `$.parts[?@.name=='API'].status`.

The same form of path also lists things, as `$.releases[?@.stable].version` does. So the matches
are one value, whose every change is an item, while there is at most one, or one for each row
that the filter names. Once there are more they are a list for good, and each new one is an item.
"""

from dataclasses import replace
from typing import Any

from monitor.detection.changes import compare as states
from monitor.detection.changes import thresholds
from monitor.detection.changes.compare import Content
from monitor.detection.context import ParseContext
from monitor.detection.formats import jsonpath
from monitor.detection.formats.jsontext import scalar
from monitor.detection.kinds.json import rows as json_rows
from monitor.detection.kinds.json import value as json_value
from monitor.detection.lists import compare as listing
from monitor.detection.lists.identity.seen import SeenItems
from monitor.detection.types import Finding
from monitor.target import Kind, Reading

_EMPTY = json_value.nothing()


def applies(reading: Reading, matches: list[Any]) -> bool:
    path = reading.select
    if not path or reading.fields or thresholds.are_set(reading) or not jsonpath.searches(path):
        return False
    return not any(map(json_rows.is_named, matches)) if matches else jsonpath.ends_in_key(path)


def is_value(reading: Reading, count: int) -> bool:
    return count <= max(1, jsonpath.rows_named(reading.select or "$"))


def examine(context: ParseContext, matches: list[Any]) -> Finding:
    reading, before = context.reading, states.recall(context)
    seen, rows = listing.recall_seen(context), [each for each in matches if each is not None]
    was_list = seen.started and not context.past.edited
    # The first release took every such path for a list.
    stays_list = was_list and not (seen.upgrading and is_value(reading, seen.present))
    if stays_list or not is_value(reading, len(matches)):
        return json_rows.find(context, rows, before)
    now = content(context, matches)
    if was_list:
        return _from_list(context, seen, rows, now)
    finding = states.find(context, Kind.JSON, now, before)
    # A list that has emptied is no news, but the next value is, even if it was there before.
    return finding if matches or reading.allow_empty else replace(finding, new=(), baseline=())


def content(context: ParseContext, matches: list[Any]) -> Content:
    path = context.reading.select or "$"
    if not matches:
        if jsonpath.rows_named(path) and not context.reading.allow_empty:
            raise json_value.no_match(path)
        return replace(_EMPTY, note="the filter matches nothing at present")
    found = json_value.content(context, matches[0] if len(matches) == 1 else matches)
    title = scalar(json_value.cleaned(context, matches[0])) if len(matches) == 1 else ""
    return replace(found, title=title or found.title)


def _from_list(context: ParseContext, seen: SeenItems, rows: list[Any], now: Content) -> Finding:
    """Turn a list's memory into a value's. A value other than the last one is a change."""
    last = {row.fingerprint for row in seen.last_document()}
    entries = json_rows.entries(context, rows, with_former=True)
    if not entries or last == {(entry.former or entry).fingerprint() for entry in entries}:
        return Finding(Kind.JSON, states.start(context, now), note=now.note)
    before = states.recall(context.remembering(states.start(context, _EMPTY)))
    return states.find(context, Kind.JSON, now, before)

"""A JSONPath that searches for a value, such as `$.parts[?@.name=='API'].status`.

The same form of path also lists things, as `$.releases[?@.stable].version` does. So the matches
are one value, whose every change is an item, while there is at most one or the filter names its
rows. Once there are several they are a list for good, and each new one is an item.
"""

from dataclasses import replace
from typing import Any

from monitor.detection import listing, states, thresholds
from monitor.detection.context import ParseContext
from monitor.detection.formats import jsonpath
from monitor.detection.formats.jsontext import scalar
from monitor.detection.kinds import json_rows, json_value
from monitor.detection.memory import Layout, encode
from monitor.detection.states import Content
from monitor.detection.values import Finding
from monitor.target import Kind, Reading

_EMPTY = json_value.nothing()


def applies(reading: Reading, matches: list[Any]) -> bool:
    path = reading.select
    if not path or reading.fields or thresholds.are_set(reading) or not jsonpath.searches(path):
        return False
    if any(map(json_rows.is_named, matches)):
        return False
    return jsonpath.ends_in_key(path) or (bool(matches) and jsonpath.picks_by_name(path))


def is_value(reading: Reading, matches: list[Any]) -> bool:
    return len(matches) <= 1 or jsonpath.picks_by_name(reading.select or "$")


def examine(context: ParseContext, matches: list[Any]) -> Finding:
    reading, before = context.reading, states.recall(context)
    seen = listing.recall_seen(context)
    by_name = jsonpath.picks_by_name(reading.select or "$")
    was_list = seen.started and not context.past.edited
    if not is_value(reading, matches) or (was_list and not by_name and not _held_one(context)):
        return json_rows.find(context, [each for each in matches if each is not None], before)
    now = content(context, matches)
    if was_list:
        return _from_list(context, matches, now)
    if not matches and not reading.allow_empty:
        # A list that has emptied is no news, but the next value is, even if it was there before.
        memory = None if before and before.digest == now.digest else states.start(context, now)
        return Finding(Kind.JSON, memory, note=now.note)
    return states.find(context, Kind.JSON, now, before)


def content(context: ParseContext, matches: list[Any]) -> Content:
    path = context.reading.select or "$"
    if not matches:
        if jsonpath.picks_by_name(path) and not context.reading.allow_empty:
            raise json_value.no_match(path)
        return replace(_EMPTY, note="the filter matches nothing at present")
    found = json_value.content(context, matches[0] if len(matches) == 1 else matches)
    title = scalar(json_value.cleaned(context, matches[0])) if len(matches) == 1 else ""
    return replace(found, title=title or found.title)


def _held_one(context: ParseContext) -> bool:
    """Whether the first release, which took every such path for a list, last saw one match."""
    untouched = (context.past.memory or b"").startswith(encode(Layout.SEEN_ITEMS))
    return untouched and listing.recall_seen(context).present <= 1


def _from_list(context: ParseContext, matches: list[Any], now: Content) -> Finding:
    """Turn a list's memory into a value's. A value other than the last one is a change."""
    seen = listing.recall_seen(context)
    last = {row.fingerprint for row in seen.last_document()}
    entries = json_rows.entries(context, [m for m in matches if m is not None], with_former=True)
    if not entries or last == {(entry.former or entry).fingerprint() for entry in entries}:
        return Finding(Kind.JSON, states.start(context, now), note=now.note)
    before = states.recall(context.remembering(states.start(context, _EMPTY)))
    return states.find(context, Kind.JSON, now, before)

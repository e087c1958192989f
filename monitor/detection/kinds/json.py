"""Kind `json`: each new row of a list is an item, and so is each change of a value.

A path that searches could mean either: `$.parts[?@.name=='API'].status` is a value, and
`$.releases[?@.stable].version` is a list. Its matches count as a value while there is at most one,
or one for each row that the filter names. Once there have been more, they stay a list.
"""

from dataclasses import replace
from itertools import islice
from typing import Any

from monitor.detection import state_changes
from monitor.detection.blocked.detect import check_unless, find_block_page, wrong_document
from monitor.detection.context import ParseContext
from monitor.detection.formats import jsonpath, jsontext
from monitor.detection.kinds import json_rows, json_value
from monitor.detection.legacy import old_readings
from monitor.detection.limits import check_entries
from monitor.detection.lists.compare import compare_list, explain_list, recall_list
from monitor.detection.lists.confirmations import confirm, without_unconfirmed
from monitor.detection.lists.identity.seen import SeenItems
from monitor.detection.state_changes import Content, ReportedState, has_thresholds
from monitor.detection.types import DetectionError, Explanation, Finding
from monitor.target import Kind, Reading

_UPDATES_NOTE = "only new rows are reported; set `updates: true` to hear when a known row changes"
_REPEATS_NOTE = (
    "each distinct value is reported once; to follow changes, select rows and set `updates`"
)


def examine(context: ParseContext) -> Finding:
    return confirm(context, _examine)


def explain(context: ParseContext, why: str) -> Explanation:
    reading, matches = context.reading, _matches(context)
    content: Content | None
    if _searches_for_values(reading, matches) and _is_one_value(reading, len(matches)):
        content = json_value.of_search(context, matches)
    else:
        content = _as_value(context, matches, None)
    if content:
        return state_changes.explain(context, Kind.JSON, why, content, "value")
    rows = _as_rows(reading, matches)
    may_be_edited = not reading.updates and any(isinstance(row, dict) for row in rows)
    note = _UPDATES_NOTE if may_be_edited else _note(reading, rows)
    explained = explain_list(context, json_rows.entries(context, rows))
    return Explanation(Kind.JSON, why, explained, notes=(note,) if note else ())


def _examine(context: ParseContext) -> Finding:
    matches, before = _matches(context), state_changes.recall(context)
    if _searches_for_values(context.reading, matches):
        return _examine_search(context, matches, before)
    if content := _as_value(context, matches, before):
        return state_changes.compare(context, Kind.JSON, content, before)
    rows = _as_rows(context.reading, matches)
    # Rows that follow a null are news. After any other value, such as an error, they are baseline.
    was_null = before and (not before.text or before.text.endswith(": null"))
    finding = _compare_rows(context, rows, before if was_null else None)
    return replace(finding, note=finding.note or _note(context.reading, rows))


def _examine_search(
    context: ParseContext, matches: list[Any], before: ReportedState | None
) -> Finding:
    reading, seen = context.reading, recall_list(context)
    rows = [match for match in matches if match is not None]
    if not _is_one_value(reading, len(matches)):
        return _compare_rows(context, rows, before)
    if _has_been_list(context, seen):
        if seen.is_from_first_release and _is_one_value(reading, seen.listed):
            content = json_value.of_search(context, matches)
            return old_readings.compare_value_with_list(context, seen, rows, content)
        return _compare_rows(context, rows, before)
    content = json_value.of_search(context, matches)
    finding = state_changes.compare(context, Kind.JSON, content, before)
    # Having no match is remembered but not reported. So the next value is news, even an old one.
    return finding if matches or reading.allow_empty else replace(finding, new=(), baseline=())


def _compare_rows(context: ParseContext, rows: list[Any], value: ReportedState | None) -> Finding:
    """`value` is the state so far, if the target was a value. The row that equals it is not new."""
    if value:
        known = [row for row in rows if json_value.content(context, row).digest == value.digest]
        baseline = compare_list(context, Kind.JSON, json_rows.entries(context, known), SeenItems())
        finding = _compare_rows(context.with_memory(baseline.memory), rows, None)
        return replace(finding, memory=finding.memory or baseline.memory)
    seen, entries = recall_list(context), json_rows.entries(context, rows)
    if seen.is_from_first_release:
        entries = old_readings.add_to_json_entries(context, rows, entries)
    entries = without_unconfirmed(context, Kind.JSON, entries, seen)
    return compare_list(context, Kind.JSON, entries, seen)


def _note(reading: Reading, rows: list[Any]) -> str | None:
    """Advice for a list in which the user probably expects changes, and not new rows."""
    path = reading.select or "$"
    finds_one_row = len(rows) == 1 and isinstance(rows[0], dict) and jsonpath.searches(path)
    if not reading.updates and (finds_one_row or jsonpath.rows_named(path)):
        return _UPDATES_NOTE
    if rows and all(isinstance(row, str) for row in rows) and len(set(rows)) < len(rows):
        return _REPEATS_NOTE
    return None


# Selecting


def _matches(context: ParseContext) -> list[Any]:
    """What `select` matches, without what is ignored. Empty only where that is no error."""
    reading = context.reading
    check_unless(context)
    if not (documents := _documents(context)):
        return []
    roots = documents
    if len(documents) > 1:
        # A page has several blocks of JSON. Try the path on each, and then on the list of them all.
        roots = [*documents, documents] if reading.select else [documents]
    for root in roots:
        if matches := _select(context, root):
            return matches
    path = reading.select or "$"
    if reading.allow_empty or jsonpath.reaches_empty_list(path, roots[-1]):
        return []
    raise json_value.no_match(path)


def _documents(context: ParseContext) -> list[Any]:
    """The parsed body, or with `embedded` each block of JSON that it selects in a page."""
    if selector := context.reading.embedded:
        if documents := jsontext.embedded(selector, context.html):
            return documents
        if not context.is_html or find_block_page(context):
            raise wrong_document("a page with JSON in it", context)
        if not context.reading.allow_empty:
            raise DetectionError(f"the selector {selector!r} (embedded) matches nothing")
        return []
    if context.is_blank and context.reading.allow_empty:
        return []
    if context.is_blank or context.text[:1024].lstrip().startswith(b"<"):
        error = wrong_document("JSON", context)
        if b"ld+json" in context.text and not find_block_page(context):
            raise DetectionError(f"{error}; to read the JSON in a page, set `embedded`")
        raise error
    return [context.json]


def _select(context: ParseContext, root: Any) -> list[Any]:
    """The ignored parts are removed after selecting, because a filter may test them."""
    reading = context.reading
    ignored = [path for path in reading.ignore if path.startswith("$")]
    if not reading.select and not ignored:
        return [root]
    found = jsonpath.compiled(reading.select or "$").finditer(root)
    nodes = list(islice(found, context.limits.entries + 1))
    check_entries(len(nodes), context.limits)
    if not nodes or not (removed := jsonpath.remove(ignored, root)):
        return [node.value for node in nodes]
    return [
        node.value
        for node in nodes
        if not any(node.location[: n + 1] in removed for n in range(len(node.location)))
    ]


# Telling a value from a list


def _searches_for_values(reading: Reading, matches: list[Any]) -> bool:
    """Whether the path has a filter or `..`, and leads to plain values and not to whole rows."""
    path = reading.select
    if not path or reading.fields or has_thresholds(reading) or not jsonpath.searches(path):
        return False
    return not any(map(json_rows.is_named, matches)) if matches else jsonpath.ends_in_key(path)


def _is_one_value(reading: Reading, matches: int) -> bool:
    """Whether this many matches of a search are watched together, as a value."""
    return matches <= max(1, jsonpath.rows_named(reading.select or "$"))


def _as_value(
    context: ParseContext, matches: list[Any], before: ReportedState | None
) -> Content | None:
    """None if the matches are rows, or if the one match is a list of rows."""
    reading = context.reading
    if has_thresholds(reading):
        return json_value.number(context, matches)
    if reading.fields or not _is_singular(reading):
        return None
    if reading.select and matches and isinstance(matches[0], list):
        return None
    if matches in ([], [None]) and _has_been_list(context, recall_list(context)):
        return None  # the list is empty for now
    if not matches:
        return json_value.EMPTY
    content = json_value.content(context, matches[0])
    if before and before.is_from_first_release:
        return old_readings.add_to_json_content(context, content)
    return content


def _as_rows(reading: Reading, matches: list[Any]) -> list[Any]:
    is_list = matches and _is_singular(reading) and isinstance(matches[0], list)
    return [row for row in (matches[0] if is_list else matches) if row is not None]


def _has_been_list(context: ParseContext, seen: SeenItems) -> bool:
    return seen.has_baseline and not context.previous.edited


def _is_singular(reading: Reading) -> bool:
    """Whether the path can have only one match."""
    return not reading.select or jsonpath.compiled(reading.select).singular_query()

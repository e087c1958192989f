"""Kind `json`: each row of a list is an item, or else each change of a value."""

from dataclasses import replace
from itertools import islice
from typing import Any

from monitor.detection import block_pages
from monitor.detection.changes import compare as states
from monitor.detection.changes import thresholds
from monitor.detection.changes.compare import Content, Reported
from monitor.detection.context import ParseContext
from monitor.detection.formats import embedded, jsonpath
from monitor.detection.kinds.json import picked as json_picked
from monitor.detection.kinds.json import rows as json_rows
from monitor.detection.kinds.json import value as json_value
from monitor.detection.limits import check_entries
from monitor.detection.lists import compare as listing
from monitor.detection.types import DetectionError, Explanation, Finding
from monitor.target import Kind, Reading

_UPDATES = "only new rows are reported; set `updates: true` to hear when a known row changes"


def examine(context: ParseContext) -> Finding:
    reading = context.reading
    matches = _matches(context)
    if json_picked.applies(reading, matches):
        return json_picked.examine(context, matches)
    before = states.recall(context)
    if content := _as_value(context, matches, before):
        return states.find(context, Kind.JSON, content, before)
    rows = _as_rows(reading, matches)
    # Rows that follow a null are new. After any other value, such as an error, they may not be.
    was_empty = before and (not before.text or before.text.endswith(": null"))
    finding = json_rows.find(context, rows, before if was_empty else None)
    return replace(finding, note=finding.note or _note(reading, rows))


def explain(context: ParseContext, why: str) -> Explanation:
    reading, matches = context.reading, _matches(context)
    if json_picked.applies(reading, matches) and json_picked.is_value(reading, len(matches)):
        return states.explain(
            context, Kind.JSON, why, json_picked.content(context, matches), "value"
        )
    if content := _as_value(context, matches, None):
        return states.explain(context, Kind.JSON, why, content, "value")
    rows = _as_rows(reading, matches)
    has_parts = not reading.updates and any(isinstance(row, dict) for row in rows)
    notes = (_UPDATES,) if has_parts else tuple(filter(None, [_note(reading, rows)]))
    found = listing.explain(context, json_rows.entries(context, rows))
    return Explanation(Kind.JSON, why, found, notes=notes)


def _matches(context: ParseContext) -> list[Any]:
    """What `select` matches, less what is ignored. Empty only where that is no error."""
    reading = context.reading
    block_pages.check_unless(context)
    documents = _documents(context)
    if not documents:
        return []
    # Of a page's several blocks, the path may mean one, or pick from the list of them all.
    roots = (
        documents if len(documents) == 1 else [*(documents if reading.select else ()), documents]
    )
    path = reading.select or "$"
    for root in roots:
        if matches := _select(context, root):
            return matches
    if reading.allow_empty or jsonpath.reaches_empty_list(path, roots[-1]):
        return []
    raise json_value.no_match(path)


def _documents(context: ParseContext) -> list[Any]:
    selector = context.reading.embedded
    if context.is_blank and context.reading.allow_empty and not selector:
        return []
    if not selector:
        if context.is_blank or context.text[:1024].lstrip().startswith(b"<"):
            error = block_pages.instead_of("JSON", context)
            if b"ld+json" in context.text and not block_pages.find(context):
                raise DetectionError(f"{error}; to read the JSON in a page, set `embedded`")
            raise error
        return [context.json]
    if documents := embedded.documents(selector, context.html):
        return documents
    if not context.is_html or block_pages.find(context):
        raise block_pages.instead_of("a page with JSON in it", context)
    if not context.reading.allow_empty:
        raise DetectionError(f"the selector {selector!r} (embedded) matches nothing")
    return []


def _select(context: ParseContext, root: Any) -> list[Any]:
    """A filter may test what is ignored, so that is removed afterwards."""
    reading = context.reading
    ignored = [path for path in reading.ignore if path.startswith("$")]
    if not reading.select and not ignored:
        return [root]
    found = jsonpath.compiled(reading.select or "$").finditer(root)
    nodes = list(islice(found, context.limits.entries + 1))
    check_entries(len(nodes), context.limits)
    if not (gone := jsonpath.remove(ignored, root) if nodes else None):
        return [node.value for node in nodes]
    return [
        node.value
        for node in nodes
        if not any(node.location[: n + 1] in gone for n in range(len(node.location)))
    ]


def _is_singular(reading: Reading) -> bool:
    return not reading.select or jsonpath.compiled(reading.select).singular_query()


def _as_value(context: ParseContext, matches: list[Any], before: Reported | None) -> Content | None:
    """None when the matches are, or hold, a list of rows."""
    reading = context.reading
    if thresholds.are_set(reading):
        return json_value.number(context, matches)
    if reading.fields or not _is_singular(reading):
        return None
    if reading.select and matches and isinstance(matches[0], list):
        return None
    if matches in ([], [None]) and listing.recall_seen(context).started and not context.past.edited:
        return None  # the list is empty for now
    return json_value.content(context, matches[0], before) if matches else json_value.nothing()


def _as_rows(reading: Reading, matches: list[Any]) -> list[Any]:
    is_list = matches and _is_singular(reading) and isinstance(matches[0], list)
    return [row for row in (matches[0] if is_list else matches) if row is not None]


def _note(reading: Reading, rows: list[Any]) -> str | None:
    """Advice for a list that may never grow, because its path picks out the rows that it wants."""
    path = reading.select or "$"
    picks_one = len(rows) == 1 and isinstance(rows[0], dict) and jsonpath.searches(path)
    if not reading.updates and (picks_one or jsonpath.rows_named(path)):
        return _UPDATES
    if rows and all(isinstance(row, str) for row in rows) and len(set(rows)) < len(rows):
        return (
            "each distinct value is reported once; to follow changes, select rows and set `updates`"
        )
    return None

"""Kind `json`: each match of `select` is an item. Without a list, each change is."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, Any

from monitor.detection import block_pages, listing, versions
from monitor.detection.context import ParseContext
from monitor.detection.formats.jsontext import canonical, scalar
from monitor.detection.identity.entries import Entry
from monitor.detection.limits import JSON_DEPTH, check_entries
from monitor.detection.memory import digest
from monitor.detection.values import DetectionError, Explanation, Finding
from monitor.detection.versions import Snapshot
from monitor.target import Fields, Kind

if TYPE_CHECKING:
    from jsonpath_rfc9535 import JSONPathQuery

# Where a part is looked for when `fields` does not say.
_USUAL_KEYS = {
    "id": ("id", "guid", "uuid", "_id"),
    "title": ("title", "name", "headline", "subject"),
    "url": ("html_url", "url", "link", "permalink", "href"),
    "published": ("published", "published_at", "date_published", "created_at", "created", "date"),
}
_QUICK_TEXT = 2**13
_DIFF_LINES = 20_000


def examine(context: ParseContext) -> Finding:
    context.require_worker(
        context.reading.select or context.reading.fields or len(context.text) > _QUICK_TEXT
    )
    content = _read(context)
    if isinstance(content, Snapshot):
        return versions.find(context, Kind.JSON, content, versions.recall_versions(context))
    return listing.find(context, Kind.JSON, content, listing.recall_ledger(context))


def explain(context: ParseContext, why: str) -> Explanation:
    content = _read(context)
    if isinstance(content, Snapshot):
        return Explanation(Kind.JSON, why, versions.explain(context, content, "value"))
    return Explanation(Kind.JSON, why, listing.explain(context, content))


@lru_cache(maxsize=256)
def query(path: str) -> "JSONPathQuery":
    from jsonpath_rfc9535 import JSONPathEnvironment, JSONPathError

    environment = JSONPathEnvironment()
    environment.max_recursion_depth = JSON_DEPTH + 1
    try:
        return environment.compile(path.strip())
    except (JSONPathError, ValueError, RecursionError) as error:
        raise DetectionError(f"{path!r} is not a valid JSONPath: {error}") from None


def is_query(field: str) -> bool:
    """Whether a field is a JSONPath. `$id` and `$t` are ordinary keys."""
    return field == "$" or field.startswith(("$.", "$["))


def _read(context: ParseContext) -> Snapshot | list[Entry]:
    if context.is_blank or context.text[:1024].lstrip().startswith(b"<"):
        raise block_pages.instead_of("JSON", context)
    select, fields = context.reading.select, context.reading.fields
    if not select and not fields:
        return _snapshot(context.json, "$")
    values = _select(context, select) if select else [context.json]
    if not select or query(select).singular_query():
        if isinstance(values[0], list):
            values = values[0]
        elif not fields:
            return _snapshot(values[0], select or "$")
    check_entries(len(values), context.limits)
    return _entries([value for value in values if value is not None], fields or Fields())


def _select(context: ParseContext, path: str) -> list[Any]:
    nodes = islice(query(path).finditer(context.json), context.limits.entries + 1)
    values = [node.value for node in nodes]
    if not values and not _reaches_empty_list(query(path), context.json):
        raise DetectionError(f"the JSONPath {path!r} (select) matches nothing")
    return values


def _reaches_empty_list(whole: "JSONPathQuery", value: Any) -> bool:
    """Whether the matches run out at a wildcard or a filter, and not at a key that is missing."""
    from jsonpath_rfc9535 import JSONPathQuery

    reached = [value]
    for segment in whole.segments:
        step = JSONPathQuery(env=whole.env, segments=(segment,))
        if not (further := [node.value for part in reached for node in step.finditer(part)]):
            searches = str(segment).startswith("..") and "?" not in str(segment)
            is_list = any(part is None or isinstance(part, list | dict) for part in reached)
            return is_list and not searches and not step.singular_query()
        reached = further
    return False


def _entries(values: list[Any], fields: Fields) -> list[Entry]:
    if fields.id and values and all(_field(value, fields.id) is None for value in values):
        raise DetectionError(f"no item has the field {fields.id!r} (fields.id)")
    return [_entry(value, fields) for value in values]


def _entry(value: Any, fields: Fields) -> Entry:
    def part(name: str) -> str:
        if path := getattr(fields, name):
            found = _field(value, path)
            return canonical(found) if isinstance(found, dict | list | bool) else scalar(found)
        keys = _USUAL_KEYS[name] if isinstance(value, dict) else ()
        return next(filter(None, (scalar(value.get(key)) for key in keys)), "")

    name, url, title, date = map(part, ("id", "url", "title", "published"))
    if name or url or title:
        return Entry(name, url, title or name, date)
    # Nothing names it, so it is its whole value.
    text = scalar(value) or canonical(value)
    link = text if text.startswith(("http://", "https://")) else ""
    return Entry(scalar(value) or digest(text).hex(), link, text, date)


def _field(value: Any, path: str) -> Any:
    if is_query(path):
        node = query(path).find_one(value)
        return node.value if node else None
    if isinstance(value, dict) and path in value:
        return value[path]
    for key in path.replace("[", ".").replace("]", "").split("."):
        if isinstance(value, list) and key.isdecimal() and int(key) < len(value):
            value = value[int(key)]
        else:
            value = value.get(key) if isinstance(value, dict) else None
    return value


def _snapshot(value: Any, path: str) -> Snapshot:
    text = canonical(value)
    lines = "\n".join(islice(_leaves(value, path), _DIFF_LINES))
    return Snapshot(digest(text).hex(), lines, text[:100])


def _leaves(value: Any, path: str) -> Iterator[str]:
    """A line for each value, with its path. Positions are left out: one insertion shifts all."""
    if value and isinstance(value, dict):
        for key in sorted(value):
            yield from _leaves(value[key], f"{path}.{key}"[-200:])
    elif value and isinstance(value, list):
        for element in value:
            yield from _leaves(element, f"{path}[]"[-200:])
    else:
        yield f"{path}: {canonical(value)}"

"""Turn the rows of a JSON list into entries, by finding the id, link, title and date of each."""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from monitor.detection.context import ParseContext
from monitor.detection.formats import jsonpath
from monitor.detection.formats.jsontext import canonical, scalar
from monitor.detection.kinds.json_value import as_lines, cleaned
from monitor.detection.limits import check_entries
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.memory import digest
from monitor.detection.types import DetectionError
from monitor.target import Fields


class RowKeys(NamedTuple):
    """The keys to try, best first, for each part that the target's `fields` does not name."""

    id: tuple[str, ...] = ()
    url: tuple[str, ...] = ()
    title: tuple[str, ...] = ()
    published: tuple[str, ...] = ()
    id_like: tuple[str, ...] = ()  # such as `incidentId`; together they replace a missing id


USUAL_KEYS = RowKeys(
    id=("id", "guid", "uuid", "_id"),
    url=("html_url", "url", "link", "permalink", "href"),
    title=("title", "name", "headline", "subject"),
    published=("published", "published_at", "date_published", "created_at", "created", "date"),
)
_NO_KEYS = RowKeys()
# A key that ends in "id". The group that matches is its prefix, such as "incident".
_ENDS_IN_ID = re.compile(
    r"(.*[a-z\d])(?:Id|ID|Uuid|UUID|Guid)|(.+)[_ -](?i:id|uuid|guid)"
    # Also in one letter case, as in `eventid`, except for ordinary words with that ending.
    r"|(?!(?i:.*(?:paid|valid|quid|fluid|oid|brid|grid|acid|solid|pyramid|madrid))$)"
    r"(?:([a-z]{3,})id|([A-Z]{3,})ID)"
)
# Prefixes of an id that belongs to the row itself.
_OWN_ID = re.compile(r"unique|object|record|row|item|entry|global", re.I)
# Prefixes of an id of something else. Rows share those, or they change while a row stays the same.
_FOREIGN_ID = re.compile(
    r".*(?:user|owner|author|assignee|account|customer|tenant|org|organi[sz]ation|parent|group"
    r"|category|type|status|state|priority|severity|by|request|session|trace|correlation|revision)",
    re.I,
)


def entries(context: ParseContext, rows: list[Any]) -> list[Entry]:
    check_entries(len(rows), context.limits)
    fields, path = context.reading.fields or Fields(), context.reading.select or ""
    if fields.id and rows and all(_field(row, fields.id) is None for row in rows):
        raise DetectionError(f"no item has the field {fields.id!r} (fields.id)")
    rows = [cleaned(context, row) for row in rows]
    keys = [_find_keys(tuple(row), path) if isinstance(row, dict) else _NO_KEYS for row in rows]
    fallback_ids = [""] * len(rows) if fields.id else _fallback_ids(rows, keys)
    found = [
        to_entry(row, fields, row_keys, fallback_id)
        for row, row_keys, fallback_id in zip(rows, keys, fallback_ids, strict=True)
    ]
    if not context.reading.updates:
        return found
    texts = (as_lines(row, "").replace("\n.", "\n").removeprefix(".") for row in rows)
    return [entry._replace(text=text) for entry, text in zip(found, texts, strict=True)]


def to_entry(row: Any, fields: Fields, keys: RowKeys, fallback_id: str = "") -> Entry:
    row_id = _part(row, fields.id, keys.id) or fallback_id
    url, title = _part(row, fields.url, keys.url), _part(row, fields.title, keys.title)
    date = _part(row, fields.published, keys.published)
    if row_id or url or title:
        return Entry(row_id, url, title or row_id, date)
    # Nothing names the row, so it is identified by its whole value.
    text = scalar(row) or canonical(row)
    link = text if text.startswith(("http://", "https://")) else ""
    return Entry(scalar(row) or digest(text).hex(), link, text, date)


def is_named(row: Any) -> bool:
    """Whether the row has an id, a link or a title."""
    if not isinstance(row, dict):
        return False
    keys = _find_keys(tuple(row))
    return bool(keys.id or keys.url or keys.title or keys.id_like)


@lru_cache(maxsize=256)  # the rows of a list mostly have the same keys
def _find_keys(names: tuple[str, ...], path: str = "") -> RowKeys:
    """The usual keys among a row's names, however they are spelt: `createdAt` is `created_at`."""
    spellings = {_normalise(name): name for name in reversed(names)}

    def present(usual: tuple[str, ...]) -> tuple[str, ...]:
        exact = [key for key in usual if key in names]
        similar = [spellings[_normalise(key)] for key in usual if _normalise(key) in spellings]
        return tuple(dict.fromkeys(exact + similar))

    ids, urls, titles, dates = map(present, USUAL_KEYS[:4])
    return RowKeys(ids, urls, titles, dates, () if ids else _id_like_keys(names, path))


def _id_like_keys(names: tuple[str, ...], path: str) -> tuple[str, ...]:
    """The keys that end in "id" and are surely the row's own, or else those that may be."""
    matches = filter(None, (_ENDS_IN_ID.fullmatch(name[-100:]) for name in names))
    prefixes = {match.string: next(filter(None, match.groups())) for match in matches}
    # What the list is a list of: in `$.users[*]`, a `userId` is the row's own.
    subject = _normalise(path.removesuffix("[*]").rpartition(".")[2]).removesuffix("s")
    own = [
        name
        for name, prefix in prefixes.items()
        if _OWN_ID.fullmatch(prefix) or _normalise(prefix) == subject
    ]
    possible = [name for name, prefix in prefixes.items() if not _FOREIGN_ID.fullmatch(prefix)]
    return tuple(sorted(own or possible))


def _normalise(key: str) -> str:
    return key.replace("_", "").replace("-", "").lower()


def _fallback_ids(rows: list[Any], keys: list[RowKeys]) -> list[str]:
    """An id for each row from its `id_like` keys. All are empty if different rows share one."""
    ids = [
        "/".join(filter(None, (scalar(row.get(key)) for key in row_keys.id_like)))
        for row, row_keys in zip(rows, keys, strict=True)
    ]
    first_rows: dict[str, Any] = {}
    for row_id, row in zip(ids, rows, strict=True):
        if row_id and first_rows.setdefault(row_id, row) != row:
            return [""] * len(ids)
    return ids


def _part(row: Any, field: str | None, keys: tuple[str, ...]) -> str:
    """The value of the configured field, or else of the first of the keys that has one."""
    if field:
        found = _field(row, field)
        return canonical(found) if isinstance(found, dict | list | bool) else scalar(found)
    if isinstance(row, dict):
        for key in keys:
            if text := scalar(row.get(key)):
                return text
    return ""


def _field(value: Any, path: str) -> Any:
    """`path` is a JSONPath, a key, or keys and indexes with dots between them."""
    if jsonpath.is_path(path):
        node = jsonpath.compiled(path).find_one(value)
        return node.value if node else None
    if isinstance(value, dict) and path in value:
        return value[path]
    for key in path.replace("[", ".").replace("]", "").split("."):
        if isinstance(value, list) and key.isdecimal() and int(key) < len(value):
            value = value[int(key)]
        else:
            value = value.get(key) if isinstance(value, dict) else None
    return value

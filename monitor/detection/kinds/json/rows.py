"""The rows of a JSON list as entries: where their id, title, link and date are."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from monitor.detection.changes.compare import Reported
from monitor.detection.context import ParseContext
from monitor.detection.formats import jsonpath
from monitor.detection.formats.jsontext import canonical, scalar
from monitor.detection.kinds.json import value as json_value
from monitor.detection.limits import check_entries
from monitor.detection.lists import compare as listing
from monitor.detection.lists import confirmations as unconfirmed
from monitor.detection.lists.identity.entries import Entry
from monitor.detection.lists.identity.seen import SeenItems
from monitor.detection.memory import digest
from monitor.detection.types import DetectionError, Finding
from monitor.target import Fields, Kind


class _Keys(NamedTuple):
    """Where to look for each part that `fields` does not name, best first."""

    id: tuple[str, ...]
    url: tuple[str, ...]
    title: tuple[str, ...]
    published: tuple[str, ...]
    other_ids: tuple[str, ...] = ()  # such as `incidentId`: together, the id of a row without one


_USUAL = _Keys(
    id=("id", "guid", "uuid", "_id"),
    url=("html_url", "url", "link", "permalink", "href"),
    title=("title", "name", "headline", "subject"),
    published=("published", "published_at", "date_published", "created_at", "created", "date"),
)
_NO_KEYS = _Keys((), (), (), ())
_ENDS_IN_ID = re.compile(
    r"(.*[a-z\d])(?:Id|ID|Uuid|UUID|Guid)|(.+)[_ -](?i:id|uuid|guid)"
    # In one letter case, as in `eventid`, but not the words that merely end so.
    r"|(?!(?i:.*(?:paid|valid|quid|fluid|oid|brid|grid|acid|solid|pyramid|madrid))$)"
    r"(?:([a-z]{3,})id|([A-Z]{3,})ID)"
)
_OWN_ID = re.compile(r"unique|object|record|row|item|entry|global", re.I)
# Ids of something else, which rows share, or which change while a row stays the same.
_FOREIGN_ID = re.compile(
    r".*(?:user|owner|author|assignee|account|customer|tenant|org|organi[sz]ation|parent|group"
    r"|category|type|status|state|priority|severity|by|request|session|trace|correlation|revision)",
    re.I,
)


def find(context: ParseContext, rows: list[Any], value: Reported | None) -> Finding:
    """`value` is set if the path gave a single value until now. That one is not new in the list."""
    if value:
        known = [row for row in rows if json_value.content(context, row).digest == value.digest]
        memory = listing.find(context, Kind.JSON, entries(context, known), SeenItems()).memory
        finding = find(context.remembering(memory), rows, None)
        return replace(finding, memory=finding.memory or memory)
    seen = listing.recall_seen(context)
    return unconfirmed.find(
        context, Kind.JSON, entries(context, rows, with_former=seen.upgrading), seen
    )


def entries(context: ParseContext, rows: list[Any], *, with_former: bool = False) -> list[Entry]:
    """`with_former` adds how the first release read each row, where that differs."""
    check_entries(len(rows), context.limits)
    fields = context.reading.fields or Fields()
    if fields.id and rows and all(_field(row, fields.id) is None for row in rows):
        raise DetectionError(f"no item has the field {fields.id!r} (fields.id)")
    clean = [json_value.cleaned(context, row) for row in rows]
    path = context.reading.select or ""
    keys = [_keys(tuple(row), path) if isinstance(row, dict) else _NO_KEYS for row in clean]
    other_ids = _other_ids(clean, keys) if not fields.id else [""] * len(rows)
    paths = fields.id, fields.url, fields.title, fields.published
    found = [_entry(*each, paths) for each in zip(clean, keys, other_ids, strict=True)]
    if context.reading.updates:
        texts = (json_value.lines(row, "").replace("\n.", "\n").removeprefix(".") for row in clean)
        found = [entry._replace(text=text) for entry, text in zip(found, texts, strict=True)]
    if with_former:
        former = (
            _entry(row, _USUAL if isinstance(row, dict) else _NO_KEYS, "", paths) for row in rows
        )
        pairs = zip(found, former, strict=True)
        return [new if new == old else new._replace(former=old) for new, old in pairs]
    return found


def is_named(row: Any) -> bool:
    """Whether the row has an id, a link or a title."""
    if not isinstance(row, dict):
        return False
    keys = _keys(tuple(row))
    return bool(keys.id or keys.url or keys.title or keys.other_ids)


@lru_cache(maxsize=256)
def _keys(names: tuple[str, ...], path: str = "") -> _Keys:
    """The usual keys among these, in any letter case. Rows mostly have the same ones."""
    plain = {_plain(name): name for name in reversed(names)}

    def among(usual: tuple[str, ...]) -> tuple[str, ...]:
        exact = [key for key in usual if key in names]
        alike = [plain[_plain(key)] for key in usual if _plain(key) in plain]
        return tuple(dict.fromkeys(exact + alike))

    matches = filter(None, (_ENDS_IN_ID.fullmatch(name[-100:]) for name in names))
    stems = {match.string: next(filter(None, match.groups())) for match in matches}
    # In `$.users[*]`, a `userId` is the row's own.
    listed = _plain(path.removesuffix("[*]").rpartition(".")[2]).removesuffix("s")
    own = [
        name for name, stem in stems.items() if _OWN_ID.fullmatch(stem) or _plain(stem) == listed
    ]
    others = own or [name for name, stem in stems.items() if not _FOREIGN_ID.fullmatch(stem)]
    id, url, title, published = map(among, _USUAL[:4])
    return _Keys(id, url, title, published, () if id else tuple(sorted(others)))


def _plain(key: str) -> str:
    return key.replace("_", "").replace("-", "").lower()


def _other_ids(rows: list[Any], keys: list[_Keys]) -> list[str]:
    """Each row's id by its `…Id` keys. If rows share one, the keys name something else."""
    ids = [
        "/".join(filter(None, (scalar(row.get(key)) for key in each.other_ids)))
        if each.other_ids
        else ""
        for row, each in zip(rows, keys, strict=True)
    ]
    holders: dict[str, Any] = {}
    shared = any(
        name and holders.setdefault(name, row) != row for name, row in zip(ids, rows, strict=True)
    )
    return [""] * len(ids) if shared else ids


def _entry(row: Any, keys: _Keys, other_id: str, paths: tuple[str | None, ...]) -> Entry:
    name, url, title, date = (
        _part(row, path, usual) for path, usual in zip(paths, keys, strict=False)
    )
    name = name or other_id
    if name or url or title:
        return Entry(name, url, title or name, date)
    # Nothing names it, so it is its whole value.
    text = scalar(row) or canonical(row)
    link = text if text.startswith(("http://", "https://")) else ""
    return Entry(scalar(row) or digest(text).hex(), link, text, date)


def _part(row: Any, path: str | None, usual: tuple[str, ...]) -> str:
    if path:
        found = _field(row, path)
        return canonical(found) if isinstance(found, dict | list | bool) else scalar(found)
    for key in usual:
        if text := scalar(row.get(key)):
            return text
    return ""


def _field(value: Any, path: str) -> Any:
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

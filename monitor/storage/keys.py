"""The hashes by which a stored target is found again and an edit of its settings is noticed.

A new reading key makes a new baseline, and a new access key makes an unconditional fetch. Which
of them a setting changes follows from the `Edit` that it declares in `target.py`.

The hashes are stored, so the same settings must give the same hashes in every release. The
settings of the first release are therefore written out as that release wrote them, and a later
setting counts only when it is not at its default.
"""

import hashlib
from collections.abc import Collection, Mapping
from functools import lru_cache

from monitor.target import KEYS, Access, Edit, Kind, Reading, Target, non_default_values

SHARDS = 256  # Replicas must agree on it, and it is stored in every target's row.

# The first release hashed the `repr` of its dataclasses, which showed these fields in this order.
_FIRST_ACCESS = ("timeout", "user_agent", "ca_file", "robots", "cache_hints")
_FIRST_FIELDS = ("id", "title", "url", "published")
_FIRST_READING = (
    *("kind", "select", "items", "ignore", "ignore_patterns", "fields", "timezone"),
    *("expect_status", "expect_body", "confirmations"),
)
_LATER_KEYS = KEYS.keys() - {*_FIRST_ACCESS, "headers", "proxy", *_FIRST_READING}


def key_of(text: str) -> int:
    """A 64-bit hash that is the same in every process and release."""
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, signed=True)


@lru_cache(maxsize=1024)
def shard_of(name: str) -> int:
    """The shard of a host or a destination."""
    return key_of(name) % SHARDS


def reading_key(target: Target, kind: Kind | None = None) -> int:
    """The hash of the `Edit.BASELINE` settings. `kind` stands in for the configured kind."""
    return _reading_key(target.access, target.reading, kind or _hashed_kind(target.reading))


def access_key(target: Target) -> int:
    """The hash of the `Edit.REFETCH` settings, and of all those of the first release."""
    return _access_key(target.access, target.reading)


@lru_cache(maxsize=256)
def _reading_key(access: Access, reading: Reading, kind: Kind) -> int:
    paths = reading.fields and (reading.fields.id, reading.fields.title, reading.fields.url)
    first = (reading.select, reading.items, reading.ignore, reading.ignore_patterns, paths)
    return key_of(repr((kind.value, *first, *_later_settings(Edit.BASELINE, access, reading))))


@lru_cache(maxsize=256)
def _access_key(access: Access, reading: Reading) -> int:
    kind = _hashed_kind(reading)
    reprs = _reprs(reading, _FIRST_READING) | {"kind": f"<Kind.{kind.name}: {kind.value!r}>"}
    if reading.fields:
        reprs["fields"] = _dataclass_repr("Fields", _reprs(reading.fields, _FIRST_FIELDS))
    parts = (
        _dataclass_repr("Access", _reprs(access, _FIRST_ACCESS)),
        repr(access.headers),
        repr(access.proxy),
        _dataclass_repr("Reading", reprs),
        *map(repr, _later_settings(Edit.REFETCH, access, reading)),
    )
    return key_of(f"({', '.join(parts)})")


def _later_settings(edit: Edit, access: Access, reading: Reading) -> list[tuple[str, object]]:
    """The later settings with this `Edit` that are not at their defaults, sorted by name."""
    return sorted(
        (name, value)
        for name, value in non_default_values(access, reading).items()
        if name in _LATER_KEYS and KEYS[name].edit is edit
    )


def _hashed_kind(reading: Reading) -> Kind:
    """The first release read OPML entries as `auto`, so reading them as feeds is no edit."""
    return Kind.AUTO if reading.from_opml else reading.kind


def _reprs(settings: object, names: Collection[str]) -> dict[str, str]:
    return {name: repr(getattr(settings, name)) for name in names}


def _dataclass_repr(class_name: str, reprs: Mapping[str, str]) -> str:
    return f"{class_name}({', '.join(f'{name}={text}' for name, text in reprs.items())})"

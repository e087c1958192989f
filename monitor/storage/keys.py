"""The hashes by which a stored target is found again and an edit of its settings is noticed.

They are stored, so the same settings must give the same hashes in every release. A setting counts
only if it is named here, and one in a `_LATER` tuple only when it is not at its default.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import fields
from functools import lru_cache

from monitor.target import Access, Kind, Reading, Target

SHARDS = 256  # Replicas must agree on it, and it is stored in every target's row.

# Settings that decide what a document's entries are. Editing one makes a new baseline.
READING_LATER = (
    "embedded",
    "ignore_order",
    "ignore_relative_times",
    "above",
    "below",
    "pages",
    "method",
    "identity_body",
    "render",
)
# Settings that may cure a failure. Editing one costs only the validators and any back-off.
ACCESS_LATER = (
    "tls_verify",
    "client_cert",
    "client_key",
    "allow_empty",
    "unless",
    "expect_json",
    "body",
)

# The first release hashed the `repr` of its dataclasses, which these two lists spell out.
_ACCESS_FIRST = ("timeout", "user_agent", "ca_file", "robots", "cache_hints")
_READING_FIRST = (
    *("kind", "select", "items", "ignore", "ignore_patterns", "fields", "timezone"),
    *("expect_status", "expect_body", "confirmations"),
)


def key_of(text: str) -> int:
    """A 64-bit hash that is the same in every process and release."""
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, signed=True)


@lru_cache(maxsize=1024)
def shard_of(name: str) -> int:
    """The shard of a host or a destination."""
    return key_of(name) % SHARDS


def reading_key(target: Target, kind: Kind | None = None) -> int:
    """With `kind`, as if that were the configured one."""
    return _reading_key(target.access, target.reading, kind or _kind(target.reading))


def access_key(target: Target) -> int:
    return _access_key(target.access, target.reading)


@lru_cache(maxsize=256)
def _reading_key(access: Access, reading: Reading, kind: Kind) -> int:
    paths = reading.fields and (reading.fields.id, reading.fields.title, reading.fields.url)
    first = (reading.select, reading.items, reading.ignore, reading.ignore_patterns, paths)
    return key_of(repr((kind.value, *first, *_not_default(READING_LATER, access, reading))))


@lru_cache(maxsize=256)
def _access_key(access: Access, reading: Reading) -> int:
    values = {name: repr(getattr(reading, name)) for name in _READING_FIRST}
    values["kind"] = f"<Kind.{_kind(reading).name}: {_kind(reading).value!r}>"
    if reading.fields:
        values["fields"] = _spelled("Fields", reading.fields, ("id", "title", "url", "published"))
    parts = (
        _spelled("Access", access, _ACCESS_FIRST),
        repr(access.headers),
        repr(access.proxy),
        f"Reading({', '.join(f'{name}={value}' for name, value in values.items())})",
        *map(repr, _not_default(ACCESS_LATER, access, reading)),
    )
    return key_of(f"({', '.join(parts)})")


def _kind(reading: Reading) -> Kind:
    """The first release read OPML entries as `auto`. That they are feeds is no edit."""
    return Kind.AUTO if reading.from_opml else reading.kind


def _spelled(title: str, settings: object, names: Iterable[str]) -> str:
    return f"{title}({', '.join(f'{name}={getattr(settings, name)!r}' for name in names)})"


def _not_default(
    names: tuple[str, ...], access: Access, reading: Reading
) -> list[tuple[str, object]]:
    """Those of the named settings that are not at their defaults, in the order of their names."""
    return sorted(
        (each.name, value)
        for settings in (access, reading)
        for each in fields(settings)
        if each.name in names and (value := getattr(settings, each.name)) != each.default
    )

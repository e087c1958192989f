"""Compile JSONPaths (RFC 9535), tell what sort of thing one asks for, and remove matches."""

import re
from collections.abc import Iterable
from functools import lru_cache
from math import prod
from typing import TYPE_CHECKING, Any

from monitor.detection.limits import JSON_DEPTH
from monitor.detection.types import DetectionError

if TYPE_CHECKING:
    from jsonpath_rfc9535 import JSONPathQuery

Location = tuple[str | int, ...]

# A filter that compares a key such as `name` with a constant, as the library prints it.
_BY_NAME = re.compile(r"\['(?:_?id|guid|uuid|name|title|key|slug|sku|symbol)'\] == (?!null)", re.I)


@lru_cache(maxsize=256)
def compiled(path: str) -> "JSONPathQuery":
    from jsonpath_rfc9535 import JSONPathEnvironment

    environment = JSONPathEnvironment()
    environment.max_recursion_depth = JSON_DEPTH + 1
    try:
        return environment.compile(path.strip())
    except Exception as error:  # the library lets Python's own errors through, as for 1e999
        raise DetectionError(f"{path!r} is not a valid JSONPath: {error}") from None


def is_path(field: str) -> bool:
    """Whether a field is given as a JSONPath. Names such as `$id` and `$t` are ordinary keys."""
    return field == "$" or field.startswith(("$.", "$["))


def searches(path: str) -> bool:
    """Whether the path has a filter or a `..`."""
    return any(str(step).startswith(("[?", "..")) for step in compiled(path).segments)


def rows_named(path: str) -> int:
    """How many rows the path asks for by name. For `$.parts[?@.name=='API']` that is one."""
    lists = [str(step) for step in compiled(path).segments if not _is_key(str(step))]
    return prod(len(_BY_NAME.findall(step)) for step in lists) if lists else 0


def ends_in_key(path: str) -> bool:
    return _is_key(str(compiled(path).segments[-1]).removeprefix(".."))


def reaches_empty_list(path: str, value: Any) -> bool:
    """Whether the path finds nothing because a list is empty, and not because a key is missing.

    A list in which no row passes the filter counts as empty.
    """
    from jsonpath_rfc9535 import JSONPathQuery

    whole, reached = compiled(path), [value]
    for segment in whole.segments:
        step = JSONPathQuery(env=whole.env, segments=(segment,))
        if not (further := [node.value for part in reached for node in step.finditer(part)]):
            descends = str(segment).startswith("..") and "?" not in str(segment)
            is_list = any(part is None or isinstance(part, list | dict) for part in reached)
            return is_list and not descends and not step.singular_query()
        reached = further
    return False


def remove(paths: Iterable[str], document: Any) -> set[Location]:
    """Delete what the paths match, in place, and return its locations."""
    gone = {node.location for path in paths for node in compiled(path).finditer(document)} - {()}
    keys: dict[Location, set[str | int]] = {}
    for location in gone:
        keys.setdefault(location[:-1], set()).add(location[-1])
    # Delete the deepest first, while the list indexes that lead to them are still right.
    for location in sorted(keys, key=len, reverse=True):
        parent = document
        for step in location:
            parent = parent[step]
        if isinstance(parent, list):
            parent[:] = [each for index, each in enumerate(parent) if index not in keys[location]]
        else:
            for key in keys[location]:
                del parent[key]
    return gone


def _is_key(step: str) -> bool:
    return bool(re.fullmatch(r"\[(?:'.*'|-?\d+)\]", step))

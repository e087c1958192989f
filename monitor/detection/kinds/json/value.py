"""A JSON value that is watched as a whole."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from monitor.detection.changes import compare as states
from monitor.detection.changes import thresholds
from monitor.detection.changes.compare import Content, Reported
from monitor.detection.context import ParseContext
from monitor.detection.formats import jsonpath, relative_times
from monitor.detection.formats.jsontext import canonical, scalar
from monitor.detection.memory import digest
from monitor.detection.types import DetectionError
from monitor.text import MASK

_DIFF_LINES = 20_000
_PATH_LENGTH = 200
_LABELS = ("name", "title", "id", "Name", "Title", "Id", "ID")
_DECIMAL = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")


def content(context: ParseContext, value: Any, before: Reported | None = None) -> Content:
    value = cleaned(context, value)
    text, path = canonical(value), context.reading.select or "$"
    # The first line of the diff says more than the start of a long value does.
    title = text if len(text) <= 100 else ""
    found = Content(digest(text).hex(), lines(value, path), title)
    if before and before.is_from_first_release:
        return replace(found, as_formerly_read=partial(_as_first_read, context, path))
    return found


def nothing() -> Content:
    return Content(digest("").hex(), "", states.NOTHING)


def no_match(path: str) -> DetectionError:
    return DetectionError(
        f"the JSONPath {path!r} (select) matches nothing;"
        " if that is a state to report, set `allow_empty: true`"
    )


def number(context: ParseContext, matches: list[Any]) -> Content:
    """For `above` and `below`. In a string, "1.250" has a decimal point, as in JSON itself."""
    reading, path = context.reading, context.reading.select or "$"
    if reading.allow_empty and matches in ([], [None], [""]):
        return nothing()
    if not matches:
        raise no_match(path)
    texts = {scalar(match) for match in matches}
    if len(texts) > 1:
        raise DetectionError(f"{path!r} (select) matches {len(texts)} values, and not one number")
    text = context.mask(texts.pop())
    if not text or (isinstance(matches[0], float) and not math.isfinite(matches[0])):
        shown = context.mask(canonical(matches[0]))[:80]
        raise DetectionError(f"{path!r} (select) has no number: {shown}")
    value = float(text) if _DECIMAL.fullmatch(text) else thresholds.read_number(text, reading)
    return thresholds.on_number(Content("", f"{path}: {text}"), value, text, reading)


def cleaned(context: ParseContext, value: Any) -> Any:
    """Without secrets, and without the order and the times that the target ignores."""
    reading, secrets = context.reading, context.document.secrets
    if secrets:
        text = canonical(value)
        secrets = tuple(secret for secret in secrets if canonical(secret)[1:-1] in text)
    if not (secrets or reading.ignore_order or reading.ignore_relative_times):
        return value

    def clean(part: Any) -> Any:
        if isinstance(part, dict):
            return {context.mask(key): clean(each) for key, each in part.items()}
        if isinstance(part, list):
            elements = [clean(each) for each in part]
            return sorted(elements, key=canonical) if reading.ignore_order else elements
        if not isinstance(part, str):
            return MASK if secrets and scalar(part) in secrets else part
        part = context.mask(part)
        return relative_times.remove(part) if reading.ignore_relative_times else part

    return clean(value)


def lines(value: Any, path: str, *, labelled: bool = True) -> str:
    return "\n".join(islice(_leaves(value, path, labelled), _DIFF_LINES))


def _leaves(value: Any, path: str, labelled: bool) -> Iterator[str]:
    """A line for each value, with its path. A row goes by its name: positions shift too easily."""
    if value and isinstance(value, dict):
        for key in sorted(value):
            part, inner = value[key], f"{path}.{key}"[-_PATH_LENGTH:]
            if type(part) is int or type(part) is str:  # most are, and a generator each is slow
                yield f"{inner}: {part if type(part) is int else canonical(part)}"
            else:
                yield from _leaves(part, inner, labelled)
    elif value and isinstance(value, list):
        for element in value:
            label = _label(element) if labelled and isinstance(element, dict) else ""
            yield from _leaves(element, f"{path}[{label}]"[-_PATH_LENGTH:], labelled)
    else:
        yield f"{path}: {canonical(value)}"


def _label(row: dict[str, Any]) -> str:
    for key in _LABELS:
        if key in row:
            return " ".join(str(row[key])[:40].split()) if type(row[key]) in (str, int) else ""
    return ""


def _as_first_read(context: ParseContext, path: str) -> Content:
    document = context.as_first_decoded().json
    node = jsonpath.compiled(path).find_one(document) if path != "$" else None
    value = node.value if node else document
    return Content(digest(canonical(value)).hex(), lines(value, path, labelled=False))

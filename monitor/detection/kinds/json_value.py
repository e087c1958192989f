"""Turn a JSON value that is watched as a whole into a digest, and into lines for its diff."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from monitor.detection.context import ParseContext
from monitor.detection.formats import jsonpath, patterns
from monitor.detection.formats.jsontext import canonical, scalar
from monitor.detection.memory import digest
from monitor.detection.state_changes import NOTHING, Content, read_number, with_number
from monitor.detection.types import DetectionError
from monitor.text import MASK

EMPTY = Content(digest("").hex(), "", NOTHING)

_DIFF_LINES = 20_000
_PATH_LENGTH = 200
_NAME_KEYS = ("name", "title", "id", "Name", "Title", "Id", "ID")
_DECIMAL = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")


def content(context: ParseContext, value: Any) -> Content:
    value = cleaned(context, value)
    text = canonical(value)
    # A long value gets no title: the first line of the diff says more than its start would.
    title = text if len(text) <= 100 else ""
    return Content(digest(text).hex(), as_lines(value, context.reading.select or "$"), title)


def of_search(context: ParseContext, matches: list[Any]) -> Content:
    """The content for a search's matches. Having none is an error if its filter names a row."""
    path = context.reading.select or "$"
    if not matches:
        if jsonpath.rows_named(path) and not context.reading.allow_empty:
            raise no_match(path)
        return replace(EMPTY, note="the filter matches nothing at present")
    if len(matches) > 1:
        return content(context, matches)
    only = content(context, matches[0])
    return replace(only, title=scalar(cleaned(context, matches[0])) or only.title)


def number(context: ParseContext, matches: list[Any]) -> Content:
    """The content for `above` and `below`. The string "1.250" has a decimal point, as in JSON."""
    reading, path = context.reading, context.reading.select or "$"
    if reading.allow_empty and matches in ([], [None], [""]):
        return EMPTY
    if not matches:
        raise no_match(path)
    texts = {scalar(match) for match in matches}
    if len(texts) > 1:
        raise DetectionError(f"{path!r} (select) matches {len(texts)} values, and not one number")
    text = context.mask(texts.pop())
    if not text or (isinstance(matches[0], float) and not math.isfinite(matches[0])):
        shown = context.mask(canonical(matches[0]))[:80]
        raise DetectionError(f"{path!r} (select) has no number: {shown}")
    value = float(text) if _DECIMAL.fullmatch(text) else read_number(text, reading)
    return with_number(Content("", f"{path}: {text}"), value, text, reading)


def no_match(path: str) -> DetectionError:
    return DetectionError(
        f"the JSONPath {path!r} (select) matches nothing;"
        " if that is a state to report, set `allow_empty: true`"
    )


def cleaned(context: ParseContext, value: Any) -> Any:
    """The value with secrets masked, and `ignore_order` and `ignore_relative_times` applied."""
    reading, secrets = context.reading, context.document.secrets
    if secrets:  # walking through a value is slow, so first see whether any secret is in it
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
        return patterns.remove_relative_times(part) if reading.ignore_relative_times else part

    return clean(value)


def as_lines(value: Any, path: str, *, name_rows: bool = True) -> str:
    """A line for each plain value in it, such as `$.parts[API].status: "up"`.

    A row is shown by its name and not by its index, which shifts whenever a row is added.
    """
    return "\n".join(islice(_lines(value, path, name_rows), _DIFF_LINES))


def _lines(value: Any, path: str, name_rows: bool) -> Iterator[str]:
    if value and isinstance(value, dict):
        for key in sorted(value):
            part, inner = value[key], f"{path}.{key}"[-_PATH_LENGTH:]
            if type(part) is int or type(part) is str:  # the usual case, without a slow recursion
                yield f"{inner}: {part if type(part) is int else canonical(part)}"
            else:
                yield from _lines(part, inner, name_rows)
    elif value and isinstance(value, list):
        for element in value:
            name = _row_name(element) if name_rows and isinstance(element, dict) else ""
            yield from _lines(element, f"{path}[{name}]"[-_PATH_LENGTH:], name_rows)
    else:
        yield f"{path}: {canonical(value)}"


def _row_name(row: dict[str, Any]) -> str:
    for key in _NAME_KEYS:
        if key in row:
            return " ".join(str(row[key])[:40].split()) if type(row[key]) in (str, int) else ""
    return ""

"""Find the mistakes in a target's selectors, patterns and time zone when the config is read."""

from collections.abc import Callable, Iterator
from dataclasses import astuple

from monitor.detection.formats import jsonpath, patterns, selection
from monitor.detection.formats.dates import named_zone
from monitor.detection.kinds import auto
from monitor.detection.types import DetectionError
from monitor.target import Kind, Reading
from monitor.text import one_line


def check_reading(reading: Reading) -> Iterator[tuple[str, str]]:
    """Yield the key and the problem for each bad expression, time zone or mixture of keys."""
    if reading.timezone and not named_zone(reading.timezone):
        yield "timezone", f"{reading.timezone!r} is not a time zone; use a name like Europe/Paris"
    for name, text, compile_text in _expressions(reading):
        try:
            compile_text(text)
        except DetectionError as error:
            yield name, one_line(str(error))
    yield from _conflicts(reading)


def _expressions(reading: Reading) -> Iterator[tuple[str, str, Callable[[str], object]]]:
    """Each expression in the settings: its key, its text, and the function that compiles it."""
    if reading.select:
        is_path = auto.implied_kind(reading) is Kind.JSON
        yield "select", reading.select, jsonpath.compiled if is_path else selection.compiled
    if reading.items:
        yield "items", reading.items, selection.compiled
    if reading.embedded:
        yield "embedded", reading.embedded, selection.compiled
    for each in reading.ignore:
        is_path = each.startswith("$") or reading.kind is Kind.JSON
        yield "ignore", each, jsonpath.compiled if is_path else selection.compiled
    for pattern in reading.ignore_patterns:
        yield "ignore_patterns", pattern, patterns.compiled
    for pattern in reading.unless:
        yield "unless", pattern, patterns.compiled
    if reading.expect_body:
        yield "expect_body", reading.expect_body, patterns.compiled
    if reading.expect_json:
        yield "expect_json", reading.expect_json, jsonpath.compiled
    for path in astuple(reading.fields) if reading.fields else ():
        if path and jsonpath.is_path(path):
            yield "fields", path, jsonpath.compiled


def _conflicts(reading: Reading) -> Iterator[tuple[str, str]]:
    limit = "above" if reading.above is not None else "below" if reading.below is not None else ""
    listed = "items" if reading.items else "fields" if reading.fields else ""
    if limit and listed:
        yield limit, f"it needs one number, but `{listed}` makes a list; use `select` alone"
    if reading.embedded and reading.items:
        yield "items", "with `embedded`, list the rows with a JSONPath in `select`"
    if "$" in reading.ignore:
        yield "ignore", "'$' is the whole document, which would leave nothing to watch"
    if "" in reading.unless:
        yield "unless", "an empty pattern matches every answer"

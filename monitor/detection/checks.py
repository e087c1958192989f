"""Find the mistakes in a target's reading before any document arrives."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple

from monitor.detection.formats import markup, patterns
from monitor.detection.formats.dates import named_zone
from monitor.detection.kinds import auto, json
from monitor.detection.values import DetectionError
from monitor.target import Kind, Reading
from monitor.text import one_line


def check_reading(reading: Reading) -> Iterable[tuple[str, str]]:
    """(field of `Reading`, problem) for each bad selector, JSONPath, pattern or time zone."""
    if reading.timezone and not named_zone(reading.timezone):
        yield "timezone", f"{reading.timezone!r} is not a time zone; use a name like Europe/Paris"
    for name, text, compile_text in _expressions(reading):
        try:
            compile_text(text)
        except DetectionError as error:
            yield name, one_line(str(error))


def _expressions(reading: Reading) -> Iterator[tuple[str, str, Callable[[str], object]]]:
    if reading.select:
        kind = reading.kind
        if kind is Kind.AUTO and (choice := auto.implied(reading)):
            kind = choice[0]
        yield "select", reading.select, json.query if kind is Kind.JSON else markup.selector
    if reading.items:
        yield "items", reading.items, markup.selector
    for css in reading.ignore:
        yield "ignore", css, markup.selector
    for pattern in reading.ignore_patterns:
        yield "ignore_patterns", pattern, patterns.compiled
    if reading.expect_body:
        yield "expect_body", reading.expect_body, patterns.compiled
    for path in astuple(reading.fields) if reading.fields else ():
        if path and json.is_query(path):
            yield "fields", path, json.query

"""Parse JSON within limits, alone or inside a page, and write it in one canonical form."""

import json
import re
from typing import Any

from lxml.etree import _Element

from monitor.detection import limits
from monitor.detection.formats import selection
from monitor.detection.types import CutOff, DetectionError, LimitExceeded

canonical = json.JSONEncoder(sort_keys=True, ensure_ascii=False).encode

# Some APIs put one of these first, so that no other site can load the answer as a script.
_GUARDS = (b")]}',", b")]}'", b"while(1);", b"for (;;);")
# What may stand before the JSON in a script: a CDATA or comment marker, or an assignment.
_SCRIPT_PREFIX = re.compile(r"(?://|/\*)?\s?(?:<!\[CDATA\[|<!--)(?:\s?\*/)?|[^{\[\"]{1,200}=")


def parse(text: bytes, *, ignore_rest: bool = False) -> Any:
    """With `ignore_rest`, text may follow the value, as it does in a script."""
    text = text.strip(b" \t\r\n\0")
    for guard in _GUARDS:
        text = text.removeprefix(guard)
    if sum(map(text.count, (b",", b"[", b"{"))) > limits.JSON_VALUES:
        raise LimitExceeded(f"the document is past the limit of {limits.JSON_VALUES} JSON values")
    try:
        source = text.decode()
        value = _DECODER.raw_decode(source)[0] if ignore_rest else _DECODER.decode(source)
    except RecursionError:
        raise limits.too_deep(limits.JSON_DEPTH) from None
    except json.JSONDecodeError as error:
        if error.pos >= len(error.doc) or error.msg.startswith("Unterminated"):
            raise CutOff("the JSON document is cut off") from None
        place = f"line {error.lineno}, column {error.colno}"
        raise DetectionError(f"not valid JSON: {error.msg} at {place}") from None
    except ValueError:
        raise DetectionError("not valid JSON: a number is too long") from None
    _check_depth(value)
    return value


def embedded(selector: str, tree: _Element) -> list[Any]:
    """The JSON in each match on a page, such as JSON-LD or a variable that a script sets.

    Matches that hold none are skipped, but it is an error if all of them are.
    """
    found, problem = [], None
    for match in selection.outermost(selection.select(selector, tree)):
        text = match.text if isinstance(match, selection.Value) else "".join(match.itertext())
        try:
            found.append(_parse_script(text.strip()))
        except LimitExceeded:
            raise
        except DetectionError as error:
            problem = problem or error
    if problem and not found:
        raise DetectionError(f"{selector!r} (embedded) holds no JSON that can be read: {problem}")
    return found


def scalar(value: Any) -> str:
    """A string or a number as text. Anything else is empty."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return ""
    return str(value).strip()


def _parse_script(text: str) -> Any:
    if not text:
        raise DetectionError("it is empty")
    prefix = _SCRIPT_PREFIX.match(text)
    return parse(text[prefix.end() if prefix else 0 :].encode(), ignore_rest=True)


def _number(text: str) -> float | int:
    """Read `1.0` as `1`, so that a change between the two spellings is no change."""
    number = float(text)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


_DECODER = json.JSONDecoder(strict=False, parse_float=_number)


def _check_depth(value: Any) -> None:
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(limits.JSON_DEPTH):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if type(child) is dict or type(child) is list
        ]
        if not level:
            return
    raise limits.too_deep(limits.JSON_DEPTH)

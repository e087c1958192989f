"""Parse JSON within the limits, and write it in one canonical form."""

import json
from typing import Any

from monitor.detection import limits
from monitor.detection.values import DetectionError, LimitExceeded

_CANONICAL = json.JSONEncoder(sort_keys=True, ensure_ascii=False)
_GUARDS = (b")]}',", b")]}'", b"while(1);", b"for (;;);")  # prefixes against script inclusion


def parse(text: bytes, *, then_more: bool = False) -> Any:
    """With `then_more`, whatever follows the value is passed over, as the rest of a script is."""
    text = text.strip(b" \t\r\n\0")
    for guard in _GUARDS:
        text = text.removeprefix(guard)
    if sum(map(text.count, (b",", b"[", b"{"))) > limits.JSON_VALUES:
        raise LimitExceeded(f"the document is past the limit of {limits.JSON_VALUES} JSON values")
    try:
        value = (
            _DECODER.raw_decode(text.decode())[0] if then_more else _DECODER.decode(text.decode())
        )
    except RecursionError:
        raise limits.too_deep(limits.JSON_DEPTH) from None
    except json.JSONDecodeError as error:
        if error.pos >= len(error.doc) or error.msg.startswith("Unterminated"):
            raise DetectionError("the JSON document is cut off") from None
        place = f"line {error.lineno}, column {error.colno}"
        raise DetectionError(f"not valid JSON: {error.msg} at {place}") from None
    except ValueError:
        raise DetectionError("not valid JSON: a number is too long") from None
    _check_depth(value)
    return value


def _number(text: str) -> float | int:
    """`1.0` and `1` are the same number."""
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


def canonical(value: Any) -> str:
    return _CANONICAL.encode(value)


def scalar(value: Any) -> str:
    """A string or a number as text. Anything else is empty."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return ""
    return str(value).strip()

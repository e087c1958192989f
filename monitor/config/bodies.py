"""Encode a request's `body` or `form`, and find the secrets in it."""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple
from urllib.parse import quote_plus, urlencode

from monitor.config import scalars
from monitor.config.variables import parts_of
from monitor.target import MASK
from monitor.urls import looks_secret, secret_values

BODILESS_METHODS = ("GET", "HEAD")

_JSON = "application/json"
_FORM = "application/x-www-form-urlencoded"
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,99})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_LOOKS_LIKE_A_FORM = re.compile(r"[\w.%\[\]-]+=\S*")


class RequestBody(NamedTuple):
    data: bytes
    content_type: str
    masked: str  # the same text when only a secret's value has changed
    secrets: tuple[str, ...]


def read_body(value: object) -> RequestBody:
    """A mapping or a list is sent as JSON, and text as it is written."""
    if isinstance(value, dict | list):
        text = json.dumps(_typed(value), ensure_ascii=False, separators=(",", ":"))
        return _body(text, _JSON, _secrets(value), _json_escaped)
    text = "" if value == "" else scalars.text(value)
    secrets = [*_secrets(text)]
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        parsed = None
    if isinstance(parsed, dict | list):
        return _body(text, _JSON, [*secrets, *_secrets(parsed)], _json_escaped)
    if _LOOKS_LIKE_A_FORM.fullmatch(text):
        return _body(text, _FORM, [*secrets, *secret_values(f"?{text}")], str)
    media_type = "text/xml" if text.lstrip().startswith("<") else "text/plain"
    return _body(text, f"{media_type}; charset=utf-8", secrets, str)


def read_form(value: object) -> RequestBody:
    """A field with a list of values is sent once for each."""
    if not isinstance(value, dict):
        raise ValueError("expected `field: value` lines; for text that is encoded, use `body`")
    fields = []
    for name, given in value.items():
        for each in given if isinstance(given, list) else [given]:
            if isinstance(each, dict | list):
                raise ValueError(
                    "a field's value is text, or a list of texts; for JSON, use `body`"
                )
            fields.append((name, each or ""))
    return _body(urlencode(fields), _FORM, _secrets(value), quote_plus)


def _body(
    text: str, content_type: str, secrets: Iterable[str], encoded: Callable[[str], str]
) -> RequestBody:
    spellings = {spelling for secret in secrets for spelling in (str(secret), encoded(secret))}
    longest_first = sorted(filter(None, spellings), key=lambda secret: (-len(secret), secret))
    masked = str(text)
    for secret in longest_first:
        masked = masked.replace(secret, MASK)
    return RequestBody(text.encode(), content_type, masked, tuple(longest_first))


def _typed(node: object) -> object:
    """Bare numbers, `true` and `false` get their types. Quoted text and variables stay text."""
    if isinstance(node, dict):
        return {key: _typed(value) for key, value in node.items()}
    if isinstance(node, list):
        return [_typed(value) for value in node]
    if type(node) is str:
        if node.lower() in ("true", "false"):
            return node.lower() == "true"
        if _NUMBER.fullmatch(node) and math.isfinite(float(node)):
            return json.loads(node)
    return node


def _secrets(node: object, key: str = "") -> Iterator[str]:
    """What came from a secret's variable or file, and the value of a key named like a secret."""
    if isinstance(node, dict):
        for name, value in node.items():
            yield from _secrets(value, name)
    elif isinstance(node, list):
        for value in node:
            yield from _secrets(value, key)
    elif isinstance(node, str):
        yield from (part.text for part in parts_of(node) if part.secret)
        if looks_secret(key):
            yield node


def _json_escaped(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)[1:-1]

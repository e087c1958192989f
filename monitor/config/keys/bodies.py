"""Encode a request's `body` or `form`, and find the secrets in it."""

import json
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple
from urllib.parse import quote_plus, urlencode

from monitor.config.keys import scalars
from monitor.config.problems import SHORTEST_SECRET
from monitor.config.variables import parts_of
from monitor.text import MASK
from monitor.urls import looks_secret, secret_values

BODILESS_METHODS = ("GET", "HEAD")

_JSON = "application/json"
_FORM = "application/x-www-form-urlencoded"
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,99})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_LOOKS_LIKE_A_FORM = re.compile(r"[\w.%\[\]-]+=\S*")


class RequestBody(NamedTuple):
    data: bytes
    content_type: str
    masked: str  # with its secrets masked, so it stays the same when one is renewed
    secrets: tuple[str, ...]


def read_body(value: object) -> RequestBody:
    """A mapping or a list is sent as JSON, and text as it is written."""
    if isinstance(value, dict | list):
        typed = _typed(value)
        text = json.dumps(typed, ensure_ascii=False, separators=(",", ":"))
        return _body(text, _JSON, typed, _json_escaped)
    text = "" if value == "" else scalars.text(value)
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        parsed = None
    if isinstance(parsed, dict | list):
        return _body(text, _JSON, text, _json_escaped, _without_secrets(parsed)[1])
    if _LOOKS_LIKE_A_FORM.fullmatch(text):
        return _body(text, _FORM, text, str, secret_values(f"?{text}"))
    media_type = "text/xml" if text.lstrip().startswith("<") else "text/plain"
    return _body(text, f"{media_type}; charset=utf-8", text, str)


def read_form(value: object) -> RequestBody:
    """A field with a list of values is sent once for each."""
    if not isinstance(value, dict):
        raise ValueError("expected `field: value` lines; for text that is encoded, use `body`")
    fields = []
    for name, given in value.items():
        for each in given if isinstance(given, list) else [given]:
            if isinstance(each, dict | list):
                raise ValueError("a field's value is text or a list of texts; for JSON, use `body`")
            fields.append((name, each or ""))
    return _body(urlencode(fields), _FORM, value, quote_plus)


def _body(
    text: str,
    content_type: str,
    written: object,
    encoded: Callable[[str], str],
    in_text: Sequence[str] = (),
) -> RequestBody:
    """The body that sends `text`, with the secrets found in `written`, the file's form of it.

    `encoded` spells a secret as it stands in `text`. `in_text` are more secrets, found by parsing a
    body that is written as text.
    """
    masked, secrets = _without_secrets(written)
    identity = masked if isinstance(masked, str) else json.dumps(masked)
    for secret in in_text:
        if len(secret) >= SHORTEST_SECRET:
            identity = identity.replace(encoded(secret), MASK)
    spellings = {form for each in (*secrets, *in_text) for form in (str(each), encoded(each))}
    return RequestBody(text.encode(), content_type, identity, tuple(sorted(spellings)))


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


def _without_secrets(root: object) -> tuple[object, list[str]]:
    """A masked copy, and the secrets: those from variables, and values of keys named like one."""
    secrets: list[str] = []

    def masked(node: object, key: str) -> object:
        if isinstance(node, dict):
            return {name: masked(value, name) for name, value in node.items()}
        if isinstance(node, list):
            return [masked(value, key) for value in node]
        if not isinstance(node, str):
            return node
        secrets.extend(part.text for part in parts_of(node) if part.secret)
        if looks_secret(key):
            secrets.append(node)
            return MASK
        return "".join(MASK if part.secret else part.text for part in parts_of(node))

    return masked(root, ""), secrets


def _json_escaped(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)[1:-1]

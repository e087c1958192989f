"""Check a mapping against a model, and word each error with its line."""

import difflib
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from monitor.config.keys.models import Main, Section, TargetEntry, TargetSettings
from monitor.config.problems import AlreadyReported
from monitor.config.variables import Source, Unfilled
from monitor.config.yaml_tree import Map, Node, Seq, shown_key

S = TypeVar("S", bound=Section)

# These may have nothing under them, as when all their lines are commented out.
_HEADINGS = {"defaults", "hosts", "overrides", "limits", "retention", "notify", "headers", "websub"}
# What other tools call our keys, for suggestions that a similar spelling would not find.
_SYNONYMS = {"type": "kind", "url": "webhook"}


def validate(model: type[S], node: Node, line: int, source: Source, label: str = "") -> S | None:
    """Fill in a node's references and read it. None if it has problems, which are reported."""
    filled = _without_empty_headings(source.fill(node, line))
    try:
        return model.model_validate(filled)
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False)
    for error in errors:
        if cause := _cause(error, model):
            path = error["loc"][:-1] if error["type"] == "extra_forbidden" else error["loc"]
            keys = [shown_key(key)[1:-1] for key in path if isinstance(key, str) and key != "[key]"]
            if dotted := ".".join(filter(None, [label, *keys])):
                cause = f"{dotted}: {cause}"
            source.report(_line_at(filled, error["loc"], line), cause)
    return None


def _without_empty_headings(node: Node) -> Node:
    if not isinstance(node, Map):
        return node
    result = node.without([key for key in _HEADINGS if key in node and node[key] is None])
    if "hosts" in result:
        result["hosts"] = _without_empty_headings(result["hosts"])
    return result


def _cause(error: ErrorDetails, model: type[Section]) -> str | None:
    """Our wording of pydantic's error. None if the problem has been reported already."""
    reason = error.get("ctx", {}).get("error")
    if error["type"] == "extra_forbidden":
        *path, key = error["loc"]
        return _unknown_key(str(key), error["input"], _model_at(model, path))
    if isinstance(reason, AlreadyReported) or isinstance(error["input"], Unfilled):
        return None
    if error["type"] == "missing":
        return "is missing"
    if error["type"] in ("model_type", "dict_type"):
        return "expected `key: value` lines (a space must follow each colon)"
    if error["type"] == "list_type":
        return "expected a list"
    return str(reason or error["msg"])


def _unknown_key(key: str, value: object, model: type[Section]) -> str:
    advice = _advice(key, model)
    if advice is None and value is None:
        # The key is not shown, since in `{password: ab,cd}` it is the end of a secret.
        return "an unknown key with no value; inside {...}, quote text that has a comma"
    known = ", ".join(sorted(model.model_fields))
    return f"unknown key {shown_key(key)}; {advice or f'the keys here are {known}'}"


def _advice(key: str, model: type[Section]) -> str | None:
    """Where an unknown key belongs, or which key was probably meant."""
    known = list((TargetEntry if model is TargetSettings else model).model_fields)
    if key in known:
        return "only a target can have it"
    if key in Main.model_fields:
        return "it belongs at the top level of the main file"
    if model is Main and key in TargetSettings.model_fields:
        return "it belongs in a target, or in `defaults`"
    if (stem := key.removesuffix("_file")) in known:
        return f"write `{stem}: ${{file:PATH}}`"
    close = difflib.get_close_matches(_SYNONYMS.get(key, key.lower()), known, n=1)
    return f"did you mean '{close[0]}'?" if close else None


def _model_at(model: type[Section], path: Sequence[str | int]) -> type[Section]:
    for key in path:
        if isinstance(key, str) and key in model.model_fields:
            model = next(_sections(model.model_fields[key].annotation), model)
    return model


def _sections(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type(Section)):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections(argument)


def _line_at(node: Node, path: Sequence[str | int], line: int) -> int:
    for step in path:
        if isinstance(node, Map) and isinstance(step, str) and step in node:
            line, node = node.line_of(step), node[step]
        elif isinstance(node, Seq) and isinstance(step, int):
            line, node = node.lines[step], node[step]
    return line

"""Run and check a destination's own `template`, in Jinja's sandbox. Jinja is imported on demand."""

import logging
from dataclasses import asdict, replace
from functools import lru_cache
from typing import TYPE_CHECKING

from monitor.delivery.types import MessageFields, MessageKind, UnusableDestination
from monitor.settings import Destination
from monitor.text import one_line, printable

if TYPE_CHECKING:
    from jinja2 import Template

log = logging.getLogger("monitor")

_LONGEST_TEXT = 20_000  # characters that one template may produce
_INSTANT = "2026-01-02T03:04:05Z"
_SAMPLE = MessageFields(
    change=MessageKind.NEW,
    target="Blog",
    name="blog",
    group="news",
    title="A post",
    url="https://example.org/",
    summary="a\nb",
    published=_INSTANT,
    detected=_INSTANT,
    since=_INSTANT,
    expires=_INSTANT,
)


def render(template: str | None, fields: MessageFields, text: str, count: int) -> str:
    """Word one of a digest's `count` messages. `text`, the built-in wording, is the fallback."""
    if template is None:
        return text
    try:
        return _render(template, _variables(fields, text, count)) or text
    except Exception as error:
        _warn_once(template, type(error).__name__)
        return text


def check_templates(destination: Destination) -> None:
    """Try its templates on a sample message of each kind."""
    parts = (("title", destination.title_template), ("body", destination.body_template))
    for part, template in parts:
        if template is not None and (problem := _problem(template)):
            raise UnusableDestination(f"the {part} template {one_line(problem, 400)}")


def _problem(template: str) -> str | None:
    from jinja2 import TemplateSyntaxError, meta

    known = _variables(_SAMPLE, "", 1)
    try:
        tree = _compile(template).environment.parse(template)
        if unknown := meta.find_undeclared_variables(tree) - known.keys():
            return f"uses the unknown name `{min(unknown)}`; the names are {', '.join(known)}"
        for kind in MessageKind:
            _render(template, _variables(replace(_SAMPLE, change=kind), "text", 1))
    except TemplateSyntaxError as error:
        return f"has a mistake on its line {error.lineno}: {error.message}"
    except Exception as error:
        return f"fails on a sample message: {error}"
    return None


def _variables(fields: MessageFields, text: str, count: int) -> dict[str, object]:
    return asdict(fields) | {"change": fields.change.value, "text": text, "count": count}


def _render(template: str, variables: dict[str, object]) -> str:
    rendered = ""
    for part in _compile(template).generate(variables):
        rendered += part
        if len(rendered) > _LONGEST_TEXT:
            break
    return printable(rendered[:_LONGEST_TEXT]).strip()


@lru_cache(maxsize=256)
def _compile(template: str) -> "Template":
    from jinja2 import StrictUndefined
    from jinja2.sandbox import ImmutableSandboxedEnvironment

    sandbox = ImmutableSandboxedEnvironment(undefined=StrictUndefined, trim_blocks=True)
    return sandbox.from_string(template)


@lru_cache(maxsize=256)  # the cache is what keeps the warning from repeating
def _warn_once(template: str, error: str) -> None:
    fields = {"template": one_line(template, 80), "error": error}
    log.warning("a template failed, so the built-in wording was sent", extra=fields)

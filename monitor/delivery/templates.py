"""Run and check a destination's own `template`, in Jinja's sandbox.

Jinja is imported only when a destination has a template.
"""

import logging
from dataclasses import asdict, replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from monitor.delivery.types import MessageFields, MessageKind
from monitor.settings import Destination
from monitor.text import one_line, printable

if TYPE_CHECKING:
    from jinja2 import Environment, Template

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
    """Word one of a digest's `count` messages.

    `text` is the built-in wording. It is returned if there is no template, or if the template
    fails or gives nothing.
    """
    if template is None:
        return text
    try:
        return _render(template, _variables(fields, text, count)) or text
    except Exception as error:
        _warn_once(template, type(error).__name__)
        return text


def template_problem(destination: Destination) -> str | None:
    """What is wrong with its templates, which are tried on a sample message of each kind."""
    parts = (("title", destination.title_template), ("body", destination.body_template))
    for part, template in parts:
        if template is not None and (problem := _problem(template)):
            return f"the {part} template {one_line(problem, 400)}"
    return None


def _problem(template: str) -> str | None:
    from jinja2 import TemplateSyntaxError, meta

    environment, known = _environment(), _variables(_SAMPLE, "", 1)
    try:
        if unknown := meta.find_undeclared_variables(environment.parse(template)) - known.keys():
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
    return _environment().from_string(template)


@cache
def _environment() -> "Environment":
    from jinja2 import StrictUndefined
    from jinja2.sandbox import ImmutableSandboxedEnvironment

    return ImmutableSandboxedEnvironment(undefined=StrictUndefined, trim_blocks=True)


@lru_cache(maxsize=256)  # the cache is what keeps the warning from repeating
def _warn_once(template: str, error: str) -> None:
    fields = {"template": one_line(template, 80), "error": error}
    log.warning("a template failed, so the built-in wording was sent", extra=fields)

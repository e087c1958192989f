"""A destination's own wording, as sandboxed Jinja templates."""

import logging
from dataclasses import asdict, replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from monitor.delivery.wording import Happening, News
from monitor.settings import Destination
from monitor.text import one_line, printable

if TYPE_CHECKING:
    from jinja2 import Environment, Template

log = logging.getLogger("monitor")

_LONGEST = 20_000
_INSTANT = "2026-01-02T03:04:05Z"
_SAMPLE = News(
    Happening.NEW, "Blog", "blog", "news", "A post", "https://example.org/", "a\nb", *[_INSTANT] * 4
)


def render(template: str | None, news: News, text: str, count: int = 1) -> str:
    """`text` is the built-in wording. It stands in when the template fails or gives nothing."""
    if template is None:
        return text
    try:
        return _render(template, _variables(news, text, count)) or text
    except Exception as error:
        _warn_once(template, type(error).__name__)
        return text


def template_problem(destination: Destination) -> str | None:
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
        for change in Happening:
            _render(template, _variables(replace(_SAMPLE, change=change), "text", 1))
    except TemplateSyntaxError as error:
        return f"has a mistake on its line {error.lineno}: {error.message}"
    except Exception as error:
        return f"fails on a sample message: {error}"
    return None


def _variables(news: News, text: str, count: int) -> dict[str, object]:
    return asdict(news) | {"change": news.change.value, "text": text, "count": count}


def _render(template: str, variables: dict[str, object]) -> str:
    rendered = ""
    for part in _compile(template).generate(variables):
        rendered += part
        if len(rendered) > _LONGEST:
            break
    return printable(rendered[:_LONGEST]).strip()


@lru_cache(maxsize=256)
def _compile(template: str) -> "Template":
    return _environment().from_string(template)


@cache
def _environment() -> "Environment":
    from jinja2 import StrictUndefined
    from jinja2.sandbox import ImmutableSandboxedEnvironment

    return ImmutableSandboxedEnvironment(undefined=StrictUndefined, trim_blocks=True)


@lru_cache(maxsize=256)
def _warn_once(template: str, error: str) -> None:
    fields = {"template": one_line(template, 80), "error": error}
    log.warning("a template failed, so the built-in wording was sent", extra=fields)

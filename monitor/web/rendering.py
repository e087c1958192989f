"""Fill in the templates. Every value is escaped, and the page may load and run nothing."""

import base64
import functools
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from monitor import __version__
from monitor.reporting import wording
from monitor.reporting.delays import EDGES
from monitor.reporting.waiting import waiting
from monitor.scheduling import rhythm
from monitor.storage.listing import Condition
from monitor.text import one_line, printable
from monitor.times import rfc3339, span
from monitor.web.guard import POLICY
from monitor.web.links import address, web_link

if TYPE_CHECKING:
    import jinja2

_TEMPLATES = Path(__file__).with_name("templates")


def render(template: str, values: Mapping[str, object]) -> tuple[str, str]:
    """The page, and the Content-Security-Policy that admits its style sheet and its icon."""
    style = _style()
    html = _environment().get_template(template).render(values, style=style)
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    return printable(html), f"{POLICY}; style-src 'sha256-{digest}'; img-src data:"


@functools.cache
def _style() -> str:
    return (_TEMPLATES / "style.css").read_text(encoding="utf-8")


@functools.cache
def _environment() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=wording.counted,
        grouped="{:,}".format,
        one_line=one_line,
        percent=wording.percent,
        rate=wording.rate,
        relative=wording.relative,
        rfc3339=rfc3339,
        span=span,
        web_link=web_link,
    )
    environment.globals.update(
        Condition=Condition,
        EDGES=EDGES,
        address=address,
        facts=wording.facts,
        notes=wording.notes,
        result=wording.result,
        rhythm=rhythm,
        version=__version__,
        waiting=waiting,
    )
    return environment

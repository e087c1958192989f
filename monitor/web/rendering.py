"""Fill in the templates. Every value is escaped, and a page may run no script but its own."""

import base64
import functools
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from monitor import __version__
from monitor.reporting import facts, wording
from monitor.reporting.delays import EDGES
from monitor.reporting.waiting import waiting
from monitor.scheduling import rhythm
from monitor.storage.listing import BROKEN, Condition
from monitor.storage.recent import read_probes
from monitor.storage.values import Outcome
from monitor.text import one_line, printable
from monitor.times import rfc3339, span
from monitor.web.diffs import diff_lines
from monitor.web.guard import POLICY
from monitor.web.links import address, web_link

if TYPE_CHECKING:
    import jinja2

_TEMPLATES = Path(__file__).with_name("templates")


def render(template: str, values: Mapping[str, object]) -> tuple[str, str]:
    """The page, and a Content-Security-Policy that admits only its own style, script and icon."""
    (style, style_hash), (script, script_hash) = _inline("style.css"), _inline("update.js")
    html = _environment().get_template(template).render(values, style=style, script=script)
    allowed = f"style-src {style_hash}; script-src {script_hash}; connect-src 'self'; img-src data:"
    return printable(html), f"{POLICY}; {allowed}"


@functools.cache
def _inline(name: str) -> tuple[str, str]:
    """A file's text, and its hash as a policy names it."""
    text = (_TEMPLATES / name).read_text(encoding="utf-8")
    return text, f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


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
        a_day=wording.a_day,
        counted=wording.counted,
        diff_lines=diff_lines,
        grouped="{:,}".format,
        one_line=one_line,
        outcome=wording.outcome,
        percent=wording.percent,
        rate=wording.rate,
        relative=wording.relative,
        rfc3339=rfc3339,
        span=span,
        web_link=web_link,
    )
    environment.globals.update(
        ANSWERED=set(Outcome) - {Outcome.UNREADABLE},
        BROKEN=BROKEN,
        Condition=Condition,
        EDGES=EDGES,
        address=address,
        facts=facts,
        read_probes=read_probes,
        rhythm=rhythm,
        version=__version__,
        waiting=waiting,
    )
    return environment

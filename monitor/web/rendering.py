"""Fill in the pages' templates, and make the links and diffs that they show.

Every value is escaped, and a page's Content-Security-Policy lets it run no script but its own.
"""

import asyncio
import base64
import functools
import hashlib
import itertools
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import urlencode

from aiohttp import web

from monitor import __version__
from monitor.reporting import target_details, wording
from monitor.reporting.waiting import waiting
from monitor.scheduling import rhythm
from monitor.storage.rows import Outcome, read_probes
from monitor.storage.target_queries import BROKEN, Condition
from monitor.text import MASK, one_line, printable
from monitor.times import rfc3339, span

if TYPE_CHECKING:
    import jinja2

BASE_POLICY = "default-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
_TEMPLATES = Path(__file__).with_name("templates")
_WEB_URL = re.compile(r"https?://[^\s/\\][^\t\n]*", re.IGNORECASE)
_DIFF_LINE = re.compile(r"[-+ ] |…")
_WORDS = re.compile(r"\s+|\S+")


async def render(template: str, **values: object) -> web.Response:
    # In a thread, since the first page also imports Jinja and compiles the templates.
    return await asyncio.to_thread(_render, template, {"now": time.time(), **values})


def _render(template: str, values: Mapping[str, object]) -> web.Response:
    (style, style_hash), (script, script_hash) = _inline("style.css"), _inline("update.js")
    html = _environment().get_template(template).render(values, style=style, script=script)
    allowed = f"style-src {style_hash}; script-src {script_hash}; connect-src 'self'; img-src data:"
    headers = {"Content-Security-Policy": f"{BASE_POLICY}; {allowed}"}
    return web.Response(text=printable(html), content_type="text/html", headers=headers)


@functools.cache
def _inline(name: str) -> tuple[str, str]:
    """The text of a file that pages embed, and its hash as a Content-Security-Policy writes it."""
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
        diff_lines=_diff_lines,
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
        GOOD_OUTCOMES=set(Outcome) - {Outcome.UNREADABLE},
        BROKEN=BROKEN,
        Condition=Condition,
        read_probes=read_probes,
        relative_url=relative_url,
        rhythm=rhythm,
        target_details=target_details,
        version=__version__,
        waiting=waiting,
    )
    return environment


def web_link(url: str | None) -> str | None:
    """The URL, if it can be a link: it must be http or https, with no masked secret in it."""
    if url and _WEB_URL.fullmatch(url) and MASK not in url and printable(url) == url:
        return url
    return None


def relative_url(path: str, **parameters: object) -> str:
    """The URL of one of our routes. It is relative, so that it works under a proxy's prefix."""
    query = urlencode({name: value for name, value in parameters.items() if value})
    return f"{path}?{query}" if query else path


@dataclass(frozen=True, slots=True)
class Location:
    """The page being shown. Its links and forms change some parameters and keep the others."""

    path: str
    parameters: Mapping[str, object]

    def link(self, anchor: str = "", **changes: object) -> str:
        link = relative_url(self.path, **{**self.parameters, **changes})
        return f"{link}#{anchor}" if anchor else link

    def without(self, *names: str) -> list[tuple[str, object]]:
        """The parameters that are set, except these. A form keeps them as hidden fields."""
        pairs = self.parameters.items()
        return [(name, value) for name, value in pairs if value and name not in names]


class _DiffLine(NamedTuple):
    """A line of a diff. Its text is `start + marked + end`."""

    sign: str  # "-", "+", or empty for a line that did not change
    start: str
    marked: str = ""  # what differs from the line that replaces it, or that it replaces
    end: str = ""


def _diff_lines(text: str | None) -> list[_DiffLine]:
    """Split a stored diff into lines. The list is empty if the text is not a diff."""
    lines = text.split("\n") if text else []
    if not all(map(_DIFF_LINE.match, lines)):
        return []
    found: list[_DiffLine] = []
    for changed, group in itertools.groupby(lines, lambda line: line[0] in "-+"):
        run = list(group)
        if changed:
            removed, added = ([line[2:] for line in run if line[0] == sign] for sign in "-+")
            found += _changed_lines(removed, added)
        else:
            found += (_DiffLine("", line.removeprefix("  ")) for line in run)
    return found


def _changed_lines(removed: list[str], added: list[str]) -> list[_DiffLine]:
    if len(removed) != len(added):  # it is unclear which line replaces which, so mark no words
        return [_DiffLine("-", line) for line in removed] + [_DiffLine("+", line) for line in added]
    pairs = [_mark_words(old, new) for old, new in zip(removed, added, strict=True)]
    return [old for old, _ in pairs] + [new for _, new in pairs]


def _mark_words(old: str, new: str) -> tuple[_DiffLine, _DiffLine]:
    """Mark what lies between the words that both lines start with and those that both end with."""
    before, after = _WORDS.findall(old), _WORDS.findall(new)
    head = _common_prefix(before, after)
    tail = _common_prefix(before[head:][::-1], after[head:][::-1])

    def line(sign: str, words: list[str]) -> _DiffLine:
        end = len(words) - tail
        parts = ("".join(part) for part in (words[:head], words[head:end], words[end:]))
        return _DiffLine(sign, *parts) if head or tail else _DiffLine(sign, "".join(words))

    return line("-", before), line("+", after)


def _common_prefix(first: list[str], second: list[str]) -> int:
    """How many words both start with."""
    pairs = enumerate(zip(first, second, strict=False))
    return next((n for n, (a, b) in pairs if a != b), min(len(first), len(second)))

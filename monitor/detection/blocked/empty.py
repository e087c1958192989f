"""Refuse a page in which no change could ever show, and say what to do about it.

Most such pages are shells: they hold only placeholders, which a script replaces in a browser.
"""

import re
from itertools import islice

from lxml import etree
from lxml.etree import _Element

from monitor.detection.blocked import detect
from monitor.detection.context import ParseContext
from monitor.detection.formats import htmltext
from monitor.detection.types import DetectionError

_SHORT = 600  # characters of text, with the menus
_PLACEHOLDER = re.compile(
    r"(?:(?:app is |page is )?loading|please wait|initiali[sz]ing|wird geladen|lädt|laden"
    r"|chargement|cargando|carregando|caricamento|загрузка|読み込み中|加载中)"
    r"[\w ,]{0,25}(?:\.\.\.|…)|\{\{[^{}]{1,80}\}\}",
    re.I,
)
_ASKS_FOR_SCRIPTS = re.compile(
    r"loading|(?=.{0,160}javascript).{0,160}"
    r"(?:enabl|disabl|turn on|requir|needs|without|not support|a[ck]tiv|attiv|habilit|включ|有効)"
    r".{0,160}",
    re.I,
)
_BOILERPLATE = re.compile(
    r"(?:©|copyright\b|skip to\b|(?:we use|this (?:web)?site uses) cookies"
    r"|an unhandled error has occurred).*",  # Blazor's, which its style sheet hides
    re.I,
)
# The tag or id of the element that a framework fills in.
_APP_ROOT = re.compile(
    r"(?:\w+-)?(?:root|app)|app-?container|mount|__next|__nuxt|___gatsby|svelte|main", re.I
)
_ALLOW_EMPTY = "if that is a state to report, set `allow_empty: true`"


def check(context: ParseContext, text: str) -> None:
    """Raise DetectionError if `text`, which would be watched, is empty or only a placeholder."""
    reading = context.reading
    if text and not _is_shell(context, text):
        return
    if context.is_blank or detect.find(context):
        error = detect.wrong_document("the page", context)
        raise DetectionError(f"{error}; {_ALLOW_EMPTY}") if context.is_blank else error
    if reading.select:
        what = "only a placeholder" if text else "no visible text"
        render = "if a script fills it in, set `render: true`; " if _has_scripts(context) else ""
        raise DetectionError(f"{reading.select!r} (select) has {what}; {render}{_ALLOW_EMPTY}")
    if context.is_html and _is_shell(context, context.visible_text):
        embeds = context.html.xpath("boolean(//script[contains(@type, 'json')])")
        also = ", or read the JSON in it with `embedded`" if embeds else ""
        raise DetectionError(
            "the page has no visible text of its own: "
            f"a script builds it, so set `render: true`{also}"
        )
    if not context.is_html or context.visible_text:
        raise DetectionError(
            f"no visible text is left once the ignored parts are out; {_ALLOW_EMPTY}"
        )
    raise DetectionError(
        f"the page has no visible text; to watch an image or a frame, `select` it; {_ALLOW_EMPTY}"
    )


def shell_note(context: ParseContext, text: str) -> str | None:
    """A note for a page that has a few words, but may be a shell all the same."""
    is_short = len(text) < _SHORT and not context.reading.select
    if is_short and _has_scripts(context) and _has_empty_root(context):
        return "a script may build most of this page; to watch that part too, set `render: true`"
    return None


def _has_scripts(context: ParseContext) -> bool:
    return context.is_html and context.html.find(".//script") is not None


def _is_shell(context: ParseContext, text: str) -> bool:
    """Whether the page shows nothing but placeholders, its title and boilerplate."""
    if len(text) >= _SHORT or not _has_scripts(context):
        return False
    if context.reading.select:
        return all(map(_PLACEHOLDER.fullmatch, text.splitlines()))
    tree = context.html
    has_placeholder = any(map(_is_placeholder, text.splitlines()))
    has_root = _has_empty_root(context)
    if text and not has_placeholder and not has_root:
        return False
    labels = {htmltext.title(tree)}
    if has_root and (has_placeholder or any(map(_asks_for_scripts, tree.iter("noscript")))):
        # The page says that its content is yet to load, so its heading is not content either.
        labels.update(map(htmltext.visible_text, islice(tree.iter("h1"), 1)))
    return all(
        line in labels or _is_placeholder(line) or _BOILERPLATE.fullmatch(line)
        for line in context.own_text.splitlines()
    )


def _asks_for_scripts(noscript: _Element) -> bool:
    return _is_placeholder(htmltext.visible_text(noscript))


def _is_placeholder(line: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(line) or _ASKS_FOR_SCRIPTS.fullmatch(line))


def _has_empty_root(context: ParseContext) -> bool:
    """Whether the element that a framework fills in is still empty, or says that it is loading."""
    roots = (
        element
        for element in context.html.iter(etree.Element)
        if _APP_ROOT.fullmatch(str(element.tag)) or _APP_ROOT.fullmatch(element.get("id", ""))
    )
    return any(
        all(map(_is_placeholder, htmltext.visible_text(root).splitlines()))
        for root in islice(roots, 5)
    )

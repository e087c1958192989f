"""Refuse a page in which no change could ever show, and say what to do about it."""

import re
from itertools import islice

from lxml import etree
from lxml.etree import _Element

from monitor.detection import block_pages
from monitor.detection.context import ParseContext
from monitor.detection.formats import markup
from monitor.detection.values import DetectionError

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
_FRAME_LINE = re.compile(
    r"(?:©|copyright\b|skip to\b|(?:we use|this (?:web)?site uses) cookies"
    r"|an unhandled error has occurred).*",  # Blazor's, which its style sheet hides
    re.I,
)
_ROOT = re.compile(
    r"(?:\w+-)?(?:root|app)|app-?container|mount|__next|__nuxt|___gatsby|svelte|main", re.I
)
_RENDER = "a script builds it, so set `render: true`"


def check(context: ParseContext, text: str) -> None:
    """`text` is what would be watched. Raises DetectionError if it could tell nothing."""
    reading = context.reading
    if text and not (len(text) < _SHORT and _is_shell(context, text)):
        return
    if context.is_blank or block_pages.find(context):
        error = block_pages.instead_of("the page", context)
        hint = "; if that is a state to report, set `allow_empty: true`"
        raise DetectionError(f"{error}{hint}") if context.is_blank else error
    advice = ["if that is a state to report, set `allow_empty: true`"]
    if _has_scripts(context):
        advice.insert(0, "if a script fills it in, set `render: true`")
    if reading.select:
        what = "only a placeholder" if text else "no visible text"
        raise DetectionError(f"{reading.select!r} (select) has {what}; {'; '.join(advice)}")
    if context.is_html and _is_shell(context, context.visible_text):
        embeds = context.html.xpath("boolean(//script[contains(@type, 'json')])")
        also = ", or read the JSON in it with `embedded`" if embeds else ""
        raise DetectionError(f"the page has no visible text of its own: {_RENDER}{also}")
    if not context.is_html or context.visible_text:
        raise DetectionError(
            f"no visible text is left once the ignored parts are out; {advice[-1]}"
        )
    raise DetectionError(
        f"the page has no visible text; to watch an image or a frame, `select` it; {advice[-1]}"
    )


def doubt(context: ParseContext, text: str) -> str | None:
    """A note for a page that has a few words, but may be a shell all the same."""
    is_short = len(text) < _SHORT and not context.reading.select
    if is_short and _has_scripts(context) and _has_empty_root(context):
        return "a script may build most of this page; to watch that part too, set `render: true`"
    return None


def _has_scripts(context: ParseContext) -> bool:
    return context.is_html and context.html.find(".//script") is not None


def _is_shell(context: ParseContext, text: str) -> bool:
    """Whether all that the page shows is there to be replaced by a script."""
    if not _has_scripts(context) or len(text) >= _SHORT:
        return False
    if context.reading.select:
        return all(map(_PLACEHOLDER.fullmatch, text.splitlines()))
    tree = context.html
    waits = any(map(_is_placeholder, text.splitlines()))
    has_root = _has_empty_root(context)
    if text and not waits and not has_root:
        return False
    fixed = {markup.title(tree)}
    if has_root and (waits or any(map(_asks_for_scripts, tree.iter("noscript")))):
        # The page says that its content is yet to come, so its heading is only a label.
        fixed.update(map(markup.visible_text, islice(tree.iter("h1"), 1)))
    return all(
        line in fixed or _is_placeholder(line) or _FRAME_LINE.fullmatch(line)
        for line in context.own_text.splitlines()
    )


def _asks_for_scripts(noscript: _Element) -> bool:
    return _is_placeholder(markup.visible_text(noscript))


def _is_placeholder(line: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(line) or _ASKS_FOR_SCRIPTS.fullmatch(line))


def _has_empty_root(context: ParseContext) -> bool:
    """Whether the element that a framework fills in is still empty, or says that it is loading."""
    roots = (
        element
        for element in context.html.iter(etree.Element)
        if _ROOT.fullmatch(str(element.tag)) or _ROOT.fullmatch(element.get("id", ""))
    )
    return any(
        all(map(_is_placeholder, markup.visible_text(root).splitlines()))
        for root in islice(roots, 5)
    )

"""Refuse a page in which no change could ever show, and say what to do about it."""

import re

from monitor.detection import block_pages
from monitor.detection.context import ParseContext
from monitor.detection.formats import markup
from monitor.detection.values import DetectionError

_SHORT = 600  # characters of text, with the menus
_PLACEHOLDER = re.compile(
    r"(?:(?:app is |page is )?loading|please wait|wird geladen|lädt|laden|chargement|cargando)"
    r"[\w ,]{0,25}(?:\.\.\.|…)|\{\{[^{}]{1,80}\}\}",
    re.I,
)
_ASKS_FOR_SCRIPTS = re.compile(
    r"loading|(?:please |you (?:need to|must) )(?:enable|turn on|activate) javascript.{0,80}"
    r"|javascript (?:is (?:required|disabled)|must be enabled).{0,80}"
    r"|.{0,60}(?:requires|needs|work (?:properly )?without) javascript.{0,80}",
    re.I,
)
_FRAME_LINE = re.compile(r"(?:©|copyright\b|skip to\b).*", re.I)
_ROOT_IDS = frozenset({"root", "app", "__next", "__nuxt", "___gatsby", "svelte", "react-root"})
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
    if not text or waits or _has_empty_root(context):
        title, lines = markup.title(tree), markup.text_outside_menus(tree).splitlines()
        return all(
            line == title or _is_placeholder(line) or _FRAME_LINE.fullmatch(line) for line in lines
        )
    return False


def _is_placeholder(line: str) -> bool:
    return bool(_PLACEHOLDER.fullmatch(line) or _ASKS_FOR_SCRIPTS.fullmatch(line))


def _has_empty_root(context: ParseContext) -> bool:
    """Whether the element that a framework fills in is still empty."""
    return any(
        (element.tag == "app-root" or element.get("id") in _ROOT_IDS)
        and not any(text.strip() for text in element.itertext())
        for element in context.html.iter("div", "main", "app-root")
    )

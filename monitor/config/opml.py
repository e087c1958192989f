"""Read feeds from OPML, which exporters often write with bare `&`, `<` and quotes.

An XML parser stops at those, and a recovering one drops feeds and damages their URLs, so this
scans for the `outline` tags itself. No entity is ever defined or fetched.
"""

import html
import re
from collections.abc import Iterator
from html.entities import html5

from monitor.config.problems import Place, Report
from monitor.config.url_lists import ListedFeed

_MARKUP = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|(?P<open><(?:\w++:)?outline\b)"
    r"|(?P<close></(?:\w++:)?outline\s*>)|(?P<end></(?:\w++:)?(?:body|opml)\s*>)"
    r"|(?P<stray>\bxmlUrl\s*=)",
    re.IGNORECASE | re.DOTALL,
)
_ATTRIBUTE = re.compile(r"""\s++([\w:.-]++)\s*+=\s*+("[^"<]*+"|'[^'<]*+')""")
_NEXT_TAG = re.compile(r"</?(?:\w++:)?(?:outline|body|opml)[\s/>]|\Z", re.IGNORECASE)
_WELL_FORMED = re.compile(rf"(?:{_ATTRIBUTE.pattern})*+\s*+/?>")
_WANTED = re.compile(r"""(?<=[\s"'])(xmlUrl|text|title|type|url)\s*+=\s*+""", re.IGNORECASE)
# In a broken tag, a quote ends a value only where another attribute or the tag's end follows.
_LOOSE_VALUE = re.compile(
    r"""(["'])(.*?)\1(?=\s*+(?:[\w:.-]++\s*+=|/?>|\Z))|([^\s"'>]+?)(?=\s|/?>|\Z)""", re.DOTALL
)
_FEED_URL = re.compile(r"""[\s"']xmlUrl\s*+=\s*+["']""", re.IGNORECASE)
_ENTITY = re.compile(r"&(#[0-9]{1,7};|#[xX][0-9A-Fa-f]{1,6};|\w{1,32};)")


def is_opml(text: str) -> bool:
    return re.match(r"\s*<", text) is not None and not re.match(r"\s*<https?:", text)


def parse_opml(text: str, file: str, report: Report) -> Iterator[ListedFeed]:
    """Each feed, with the folder that holds it as its group."""
    folders: list[str | None] = [None]
    position, counted, line, ended = 0, 0, 1, False
    while markup := _MARKUP.search(text, position):
        line += text.count("\n", counted, markup.start())
        counted, position = markup.start(), markup.end()
        if markup["open"]:
            tag = _rest_of_tag(text, position)
            attributes = _attributes(tag)
            position, ended = position + len(tag), False
            title = attributes.get("text", "").strip() or attributes.get("title", "").strip()
            url = _feed_url(attributes)
            if url is not None:
                yield ListedFeed(line, url, title or None, folders[-1], in_opml=True)
            if len(_FEED_URL.findall(tag)) > 1:
                report.problem(Place(file, line), "two feeds in one <outline>: a tag is broken")
            if not tag.endswith("/>"):
                folders.append(title if title and url is None else folders[-1])
        elif markup["close"] and len(folders) > 1:
            folders.pop()
        elif markup["stray"]:
            report.problem(Place(file, line), "an xmlUrl outside any <outline>: a tag is broken")
        ended = ended or bool(markup["end"])
    if not ended:
        place = Place(file, text.rstrip().count("\n") + 1)
        report.problem(place, "no </opml> at the end: the file is cut off, or is not OPML")


def _rest_of_tag(text: str, start: int) -> str:
    """A `>` may be inside a value, so a tag runs up to the next one, less the comments between."""
    following = _NEXT_TAG.search(text, start)
    assert following is not None
    end = following.start()
    while (comment := text.rfind("<!--", start, end)) >= 0:
        rest = text[comment:end].rstrip()
        if rest.endswith(">") and not rest.endswith("-->"):
            break  # the tag ends after it: this is HTML inside a value
        end = comment
    return text[start:end].rstrip()


def _attributes(tag: str) -> dict[str, str]:
    """By name in lower case."""
    if _WELL_FORMED.fullmatch(tag):
        pairs = reversed(_ATTRIBUTE.findall(tag))
        return {name.lower(): _unescape(value[1:-1]) for name, value in pairs}
    attributes: dict[str, str] = {}
    for name in _WANTED.finditer(tag):
        if (key := name[1].lower()) not in attributes:
            value = _LOOSE_VALUE.match(tag, name.end())
            attributes[key] = _unescape(value[2] or value[3] or "") if value else "?"
    return attributes


def _feed_url(attributes: dict[str, str]) -> str | None:
    url = attributes.get("xmlurl", "").strip()
    if not url and attributes.get("type", "").lower() in ("rss", "atom"):
        url = attributes.get("url", "").strip()
    return url or None


def _unescape(value: str) -> str:
    """Only references that end in a semicolon: `&copy=1` in a URL is a parameter."""
    return _ENTITY.sub(
        lambda entity: (
            html.unescape(entity[0]) if entity[1][0] == "#" else html5.get(entity[1], entity[0])
        ),
        value,
    )

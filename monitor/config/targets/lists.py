"""Read the feeds of an OPML file, of a plain list of URLs, or of newsboat's `urls` file.

Exporters often write OPML with bare `&`, `<` and quotes. An XML parser stops at those, and a
recovering one drops feeds and damages their URLs, so this module scans for the `outline` tags
itself. No entity is ever defined or fetched.
"""

import html
import re
from collections.abc import Iterator
from html.entities import html5
from typing import NamedTuple

from monitor.config.problems import Place, Problems

_MARKUP = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|(?P<open><(?:\w++:)?outline\b)"
    r"|(?P<close></(?:\w++:)?outline\s*>)|(?P<end></(?:\w++:)?(?:body|opml)\s*>)"
    r"|(?P<stray>\bxmlUrl\s*=)",
    re.IGNORECASE | re.DOTALL,
)
_ATTRIBUTE = re.compile(r"""\s++([\w:.-]++)\s*+=\s*+("[^"<]*+"|'[^'<]*+')""")
_NEXT_TAG = re.compile(r"</?(?:\w++:)?(?:outline|body|opml)[\s/>]|\Z", re.IGNORECASE)
_WELL_FORMED = re.compile(rf"(?:{_ATTRIBUTE.pattern})*+\s*+/?>")
_WANTED_ATTRIBUTE = re.compile(
    r"""(?<=[\s"'])(xmlUrl|text|title|type|url)\s*+=\s*+""", re.IGNORECASE
)
# In a broken tag, a quote ends a value only where another attribute or the tag's end follows.
_LOOSE_VALUE = re.compile(
    r"""(["'])(.*?)\1(?=\s*+(?:[\w:.-]++\s*+=|/?>|\Z))|([^\s"'>]+?)(?=\s|/?>|\Z)""", re.DOTALL
)
_FEED_URL = re.compile(r"""[\s"']xmlUrl\s*+=\s*+["']""", re.IGNORECASE)
_ENTITY = re.compile(r"&(#[0-9]{1,7};|#[xX][0-9A-Fa-f]{1,6};|\w{1,32};)")

_WORD = re.compile(r'"((?:[^"\\]|\\.)*+)"?|(#.*)|(\S+)')


class ListedFeed(NamedTuple):
    line: int
    url: str  # as written
    title: str | None = None
    group: str | None = None
    in_opml: bool = False


def feeds_in(text: str, file: str, problems: Problems) -> list[ListedFeed]:
    """The feeds of OPML or a URL list. A file with none is an error: it may be half saved."""
    if not text.strip():
        problems.add(Place(file, 1), "the file is empty")
        return []
    errors_before = len(problems.errors)
    parse = parse_opml if is_opml(text) or file.lower().endswith(".opml") else _parse_url_list
    feeds = list(parse(text, file, problems))
    if not feeds and len(problems.errors) == errors_before:
        problems.add(Place(file, 1), "the file lists no feeds")
    return feeds


def is_opml(text: str) -> bool:
    return re.match(r"\s*<", text) is not None and not re.match(r"\s*<https?:", text)


def parse_opml(text: str, file: str, problems: Problems) -> Iterator[ListedFeed]:
    """Each feed, with the folder that holds it as its group."""
    folders: list[str | None] = [None]  # the group inside each open <outline>
    position, ended = 0, False
    line, counted = 1, 0  # `line` is the number of the line at the offset `counted`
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
                problems.add(Place(file, line), "two feeds in one <outline>: a tag is broken")
            if not tag.endswith("/>"):
                folders.append(title if title and url is None else folders[-1])
        elif markup["close"] and len(folders) > 1:
            folders.pop()
        elif markup["stray"]:
            problems.add(Place(file, line), "an xmlUrl outside any <outline>: a tag is broken")
        ended = ended or bool(markup["end"])
    if not ended:
        place = Place(file, text.rstrip().count("\n") + 1)
        problems.add(place, "no </opml> at the end: the file is cut off, or is not OPML")


def _rest_of_tag(text: str, start: int) -> str:
    """The text up to the next OPML tag or the comments before it, as `>` may be inside a value."""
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
    """A tag's attributes, by name in lower case. Of a repeated name the first counts."""
    if _WELL_FORMED.fullmatch(tag):
        pairs = reversed(_ATTRIBUTE.findall(tag))
        return {name.lower(): _unescape(value[1:-1]) for name, value in pairs}
    attributes: dict[str, str] = {}
    for name in _WANTED_ATTRIBUTE.finditer(tag):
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
    """Decode only entities that end in a semicolon: `&copy=1` in a URL is a parameter."""
    return _ENTITY.sub(
        lambda match: html.unescape(match[0]) if "#" in match[1] else html5.get(match[1], match[0]),
        value,
    )


def _parse_url_list(text: str, file: str, problems: Problems) -> Iterator[ListedFeed]:
    """One URL a line, then newsboat's `"~A title"` and tags. The first tag is the group."""
    for number, line in enumerate(text.split("\n"), 1):
        words = _words(line)
        if not words:
            continue
        place, (url, *rest) = Place(file, number), words
        if url.startswith(("query:", "exec:", "filter:")):
            scheme = url.partition(":")[0]
            problems.warn(place, f"skipped a `{scheme}:` feed: only newsboat runs it")
        elif re.search(r"[,;]https?://", url.partition("?")[0]) or any("://" in w for w in rest):
            problems.add(place, "more than one URL on the line")
        else:
            if "${" in url:
                problems.warn(place, "`${...}` is filled in only in YAML files")
            title = next((word[1:] for word in rest if word.startswith("~")), None)
            group = next((word for word in rest if word.strip() and word[0] not in "~!"), None)
            yield ListedFeed(number, url, title, group)


def _words(line: str) -> list[str]:
    return [
        bare or re.sub(r"\\(.)", r"\1", quoted)
        for quoted, comment, bare in _WORD.findall(line)
        if not comment
    ]

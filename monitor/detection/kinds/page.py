"""Kind `page`: any endpoint. A change of its visible text is an item, or each match of `items`."""

import re
from hashlib import blake2b

from lxml.etree import _Element

from monitor.detection import listing, obstacles, versions
from monitor.detection.case import Case
from monitor.detection.formats import markup, patterns
from monitor.detection.formats.addresses import absolute
from monitor.detection.identity.entries import Entry
from monitor.detection.limits import check_entries
from monitor.detection.memory import digest
from monitor.detection.obstacles import Obstacle
from monitor.detection.values import DetectionError, Explanation, Finding
from monitor.detection.versions import Snapshot, Versions
from monitor.target import Kind

_BINARY_TYPES = ("image/", "audio/", "video/", "font/", "application/pdf", "application/zip")
_HEADINGS = ("h1", "h2", "h3", "h4", "h5", "h6")
_CLOSED = re.compile(rb"</(?:html|body)\s*>", re.I)
_QUICK_TEXT = 2**15


def examine(case: Case) -> Finding:
    reading = case.reading
    case.costly(reading.select or reading.items or reading.ignore or reading.ignore_patterns)
    if reading.items:
        entries = _entries(case, reading.items)
        return listing.find(case, Kind.PAGE, entries, listing.recall_ledger(case))
    before = versions.recall_versions(case)
    return versions.find(case, Kind.PAGE, _snapshot(case, before), before)


def explain(case: Case, why: str) -> Explanation:
    binary = _is_binary(case)
    if case.reading.items:
        found = listing.explain(case, _entries(case, case.reading.items))
    else:
        found = versions.explain(case, _snapshot(case, None), "bytes" if binary else "visible text")
    is_html = not binary and case.is_html
    feeds = markup.advertised_feeds(case.html, case.document.base_url) if is_html else ()
    return Explanation(Kind.PAGE, why, found, feeds)


def _is_binary(case: Case) -> bool:
    if case.media_type.startswith(_BINARY_TYPES) and "xml" not in case.media_type:
        return True
    if case.body.startswith(b"%PDF-"):
        return True
    return b"\0" in case.body[:4096] and b"\0" in case.text[:4096] and not case.is_html


def _snapshot(case: Case, before: Versions | None) -> Snapshot:
    reading = case.reading
    if _is_binary(case) and not reading.select:
        name = blake2b(case.body, digest_size=8).hexdigest()
        what = f"{case.media_type or 'data'}, {len(case.body)} bytes"
        return Snapshot(name, f"{what}, hash {name}", what)
    case.costly(len(case.text) > _QUICK_TEXT)
    obstacle = obstacles.find(case)
    # Someone may mean to watch a login page, but then it was one from the start.
    meant = before.login if before else not obstacles.sent_to_login(case)
    if obstacle is Obstacle.CHALLENGE or (obstacle and not meant):
        raise obstacles.instead_of("the page", case)
    if case.is_html or reading.select or (reading.ignore and case.text.lstrip().startswith(b"<")):
        ignored = _ignored(case)
        text = "\n".join(markup.visible_text(part, ignored) for part in _selected(case))
        title, closed = markup.title(case.html), bool(_CLOSED.search(case.text))
    else:
        text, title, closed = markup.tidy(case.text.decode()), "", False
    text = _without_patterns(case, text)
    name = digest("".join(text.split())).hex()
    if before and before.closed and not closed and name != before.digest:
        _check_whole(case, text, before.text)
    return Snapshot(name, text, title or text[:100].partition("\n")[0], closed, bool(obstacle))


def _check_whole(case: Case, text: str, old_text: str) -> None:
    """A page that lost its closing tag and says nothing new was cut off on its way."""
    if case.is_blank:
        raise obstacles.instead_of("the page", case)
    if old_text.startswith(re.sub(r"(?:&#?\w{0,10}|</?|\S)\Z", "", text[: len(old_text)]).rstrip()):
        raise DetectionError("the page is cut off: it ends early, with no closing tag")


def _selected(case: Case) -> list[_Element]:
    css = case.reading.select
    if not css:
        return [case.html]
    if parts := markup.select(css, case.html):
        return markup.outermost(parts)
    raise _no_match("select", css, case)


def _no_match(setting: str, css: str, case: Case) -> DetectionError:
    if case.is_blank or obstacles.find(case):
        return obstacles.instead_of("the page", case)
    return DetectionError(f"the selector {css!r} ({setting}) matches nothing")


def _ignored(case: Case) -> set[_Element]:
    return {element for css in case.reading.ignore for element in markup.select(css, case.html)}


def _without_patterns(case: Case, text: str) -> str:
    for pattern in case.reading.ignore_patterns:
        text = markup.tidy(patterns.remove(pattern, text, case.limits))
    return text


def _entries(case: Case, css: str) -> list[Entry]:
    """With `select` to vouch for the list's place, the list may be empty."""
    if obstacles.find(case):
        raise obstacles.instead_of("the page", case)
    matches = [match for part in _selected(case) for match in markup.select(css, part)]
    if not matches and not case.reading.select:
        raise _no_match("items", css, case)
    check_entries(len(matches), case.limits)
    ignored, base = _ignored(case), markup.base_address(case.html, case.document.base_url)
    # A match inside another is an entry of its own, and no part of the outer one.
    apart = ignored | set(matches)
    entries = []
    for match in matches:
        if match not in ignored and ignored.isdisjoint(match.iterancestors() if ignored else ()):
            apart.remove(match)
            entries.append(_entry(case, match, apart, base))
            apart.add(match)
    return entries


def _entry(case: Case, match: _Element, apart: set[_Element], base: str) -> Entry:
    def text_of(element: _Element) -> str:
        return _without_patterns(case, markup.visible_text(element, apart))

    parts = markup.parts(match, apart)
    heading = next((part for part in parts if part.tag in _HEADINGS), None)
    text = text_of(match)
    title = (text_of(heading) if heading is not None else "") or text
    dates = (part.get("datetime") or part.text for part in parts if part.tag == "time")
    return Entry("", _link(parts, heading, base), title, next(dates, None) or "", text)


def _link(parts: list[_Element], heading: _Element | None, base: str) -> str:
    """The heading's link, or else the one with the most to say: not `vote` or `3 comments`."""
    links = {
        part: address
        for part in parts
        if part.tag == "a" and part.get("href") != "#"
        if (address := absolute(part.get("href", ""), base))
    }
    near = [] if heading is None else [*heading.iter("a"), *heading.iterancestors("a")]
    best = next((link for link in near if link in links), None)
    if best is None:
        best = max(links, key=lambda link: len("".join(link.itertext()).strip()), default=None)
    return "" if best is None else links[best]

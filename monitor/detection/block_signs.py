"""The parts of a page that `block_pages` judges it by: headings, buttons and its address."""

import re
from itertools import islice
from urllib.parse import urlsplit

from lxml.etree import _Element

from monitor.detection import block_wording as wording
from monitor.detection.context import ParseContext
from monitor.detection.formats import markup

_SEPARATOR = re.compile(r"\s[-–—|·•»/]\s|[|:,.!?…。、]")
_STATUS = re.compile(r"\bstatus\b", re.I)


def headings(tree: _Element, *tags: str) -> list[str]:
    """The first few, without those of a list's entries."""
    first = islice(tree.iter(*tags), 3)
    found = (each for each in first if next(each.iterancestors("li", "tr"), None) is None)
    return list(filter(None, (markup.visible_text(heading)[:200] for heading in found)))


def parts(*headlines: str) -> list[str]:
    """Split at punctuation: "Maintenance | Shop" has two."""
    return [part.strip() for line in headlines for part in _SEPARATOR.split(line)]


def has_list(tree: _Element) -> bool:
    """Other than its menus."""
    entries = islice(tree.iter("li"), 200)
    return any(next(li.iterancestors("nav", "header", "footer"), None) is None for li in entries)


def asks_consent(within: _Element) -> bool:
    labels = (
        control.get("value", "") + " " + "".join(islice(control.itertext(), 20))
        for control in islice(within.iter("button", "input", "a"), 100)
    )
    return any(wording.CONSENT_BUTTON.search(label[:200]) for label in labels)


def is_all_one_box(tree: _Element, text: str) -> bool:
    """Whether the text is just that of the box around the first heading and a consent button."""
    heading = next(tree.iter("h1", "h2", "h3"))
    boxes = (box for box in islice(heading.iterancestors(), 5) if asks_consent(box))
    box = next(boxes, None)
    return box is not None and markup.visible_text(box) == text


def sent_to(context: ParseContext, name: re.Pattern[str]) -> bool:
    """Whether a redirect led to an address that has this name as one of its parts."""

    def has_name(url: str) -> bool:
        address = urlsplit(url)
        return any(map(name.fullmatch, re.split(r"[./]", address.netloc + address.path)))

    asked, reached = context.document.url, context.document.base_url
    return asked != reached and has_name(reached) and not has_name(asked)


def is_status_page(context: ParseContext, title: str) -> bool:
    """There, maintenance is the news."""
    return bool(_STATUS.search(title)) or "//status." in context.document.url

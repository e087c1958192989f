"""What the readers need for one document: the arguments, the parsed body and the probes' times."""

import re
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from lxml import etree

from monitor.detection.formats import decoding, htmltext, jsontext, xmltext
from monitor.detection.formats.dates import ParsedDate
from monitor.detection.limits import NeedsWorker
from monitor.detection.types import Basis, Document, PreviousState
from monitor.target import Limits, Reading
from monitor.text import mask
from monitor.times import HOUR

_HTML = re.compile(rb"<(?:!doctype\s+html|html|head|body)[\s>]", re.I)
_JSON = re.compile(rb'\s*+(?:\{\s*+["}]|\[\s*+["{\[\]])')
_QUICK_JSON = 2**15  # bytes in the largest JSON Feed that is read on the event loop
# An item often appears a while after its date. The date is believed if it is at most this much
# earlier than the last probe that did not show the item.
_BACKDATING = HOUR


@dataclass(eq=False, repr=False)
class ParseContext:
    """Each form of the body is made when it is first used, and only once."""

    reading: Reading
    document: Document
    previous: PreviousState
    limits: Limits
    quick: bool = False  # it is being read on the event loop
    unconfirmed: frozenset[str] = frozenset()  # ids of new entries to leave out for now

    def require_worker(self, when: object = True) -> None:
        """Call this before work on a feed or a health check that is too slow for the event loop."""
        if self.quick and when:
            raise NeedsWorker

    def mask(self, text: str) -> str:
        """Hide the target's secrets, which its server may echo. Do this before cutting a text."""
        return mask(text, self.document.secrets)

    def window(self, since: float | None = None) -> "Window":
        now = self.document.received
        since = self.previous.last_success if since is None else since
        return Window(now if since is None else min(since, now), now, self.document.clock_offset)

    def with_memory(self, memory: bytes | None) -> "ParseContext":
        other = copy(self)
        other.previous = replace(self.previous, memory=memory)
        return other

    @cached_property
    def media_type(self) -> str:
        return self.document.content_type.partition(";")[0].strip().lower()

    @cached_property
    def body(self) -> bytes:
        """The body, unpacked if it is gzip."""
        self.require_worker(self.document.body.startswith(decoding.GZIP))
        return decoding.unpack(self.document.body, self.limits.body)

    @cached_property
    def text(self) -> bytes:
        """The body in UTF-8."""
        return decoding.to_utf8(self.body, self.document.content_type)

    @cached_property
    def root(self) -> xmltext.Root | None:
        """The root element, if it is that of a feed or a sitemap."""
        return None if self.opens_as_json else xmltext.find_root(self.text)

    @cached_property
    def json(self) -> Any:
        self.require_worker(len(self.text) > _QUICK_JSON)
        return jsontext.parse(self.text)

    @cached_property
    def html(self) -> etree._Element:
        self.require_worker()
        return htmltext.parse(self.text)

    @cached_property
    def visible_text(self) -> str:
        return htmltext.visible_text(self.html)

    @cached_property
    def own_text(self) -> str:
        """The visible text without the menus, header and footer that a site puts on every page."""
        menus = set(self.html.iter("nav", "header", "footer"))
        return htmltext.visible_text(self.html, menus) if menus else self.visible_text

    @property
    def is_blank(self) -> bool:
        return not self.text or self.text.isspace()

    @property
    def opens_as_json(self) -> bool:
        return bool(_JSON.match(self.text))

    @cached_property
    def is_html(self) -> bool:
        if self.opens_as_json:
            return False
        if "html" in self.media_type:
            return True
        opening = self.text[:1024].lstrip()
        return opening.startswith(b"<") and bool(_HTML.search(opening))


@dataclass(frozen=True, slots=True)
class Window:
    """The time from the previous successful probe to this one, on our clock."""

    since: float
    now: float
    clock_offset: float = 0.0  # the server's clock minus ours

    def instant(self, date: ParsedDate) -> float | None:
        """The date on our clock. None if it could not be read or is in the future."""
        if date.instant is None or date.instant - self.clock_offset > self.now:
            return None
        return date.instant - self.clock_offset

    def contains(self, date: ParsedDate) -> bool:
        instant = self.instant(date)
        return instant is not None and instant > self.since

    def delay(self, date: ParsedDate | None = None) -> tuple[float, Basis]:
        """The time since the date if that can be believed, and otherwise half the window."""
        instant = self.instant(date) if date and date.exact else None
        if instant is not None and instant >= self.since - _BACKDATING:
            return self.now - instant, Basis.PUBLISHED
        return (self.now - self.since) / 2, Basis.ESTIMATED

    def describe(self, date: ParsedDate) -> str:
        in_future = date.instant is not None and self.instant(date) is None
        return date.quality.value + (", in the future" if in_future else "")

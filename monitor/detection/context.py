"""The arguments for reading one document, and each form of its body, made at most once."""

import re
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

from lxml import etree

from monitor.detection.formats import decoding, jsontext, markup, xmltext
from monitor.detection.limits import NeedsWorker
from monitor.detection.types import Document, Past
from monitor.target import Limits, Reading
from monitor.text import MASK

_HTML = re.compile(rb"<(?:!doctype\s+html|html|head|body)[\s>]", re.I)
_JSON = re.compile(rb'\s*+(?:\{\s*+["}]|\[\s*+["{\[\]])')
_QUICK_JSON = 2**15


class ParseContext:
    def __init__(
        self, reading: Reading, document: Document, past: Past, limits: Limits, quick: bool = False
    ) -> None:
        self.reading = reading
        self.document = document
        self.past = past
        self.limits = limits
        self.quick = quick
        self.withheld: frozenset[str] = frozenset()  # ids of new entries that are not confirmed
        self.media_type = document.content_type.partition(";")[0].strip().lower()

    def require_worker(self, when: object = True) -> None:
        """Call before work that must not run on the event loop."""
        if self.quick and when:
            raise NeedsWorker

    @cached_property
    def body(self) -> bytes:
        self.require_worker(self.document.body.startswith(decoding.GZIP))
        return decoding.unpack(self.document.body, self.limits.body)

    @cached_property
    def text(self) -> bytes:
        """The body in UTF-8."""
        return decoding.to_utf8(self.body, self.document.content_type)

    @cached_property
    def root(self) -> xmltext.Root | None:
        return None if self.opens_as_json else xmltext.find_root(self.text)

    @cached_property
    def json(self) -> Any:
        self.require_worker(len(self.text) > _QUICK_JSON)
        return jsontext.parse(self.text)

    @cached_property
    def html(self) -> etree._Element:
        self.require_worker()
        return markup.parse(self.text)

    @cached_property
    def visible_text(self) -> str:
        return markup.visible_text(self.html)

    @cached_property
    def own_text(self) -> str:
        """The visible text without the menus, header and footer that a site puts on every page."""
        menus = set(self.html.iter("nav", "header", "footer"))
        return markup.visible_text(self.html, menus) if menus else self.visible_text

    def remembering(self, memory: bytes | None) -> "ParseContext":
        """The same document, read against another memory."""
        other = copy(self)
        other.past = replace(self.past, memory=memory)
        return other

    def as_first_decoded(self) -> "ParseContext":
        """The document as the first release decoded it, which knew fewer names of charsets."""
        first = ParseContext(self.reading, self.document, self.past, self.limits, self.quick)
        first.text = decoding.to_utf8(self.body, self.document.content_type, released=True)
        return first

    def mask(self, text: str) -> str:
        """Without the target's secrets, which its server may echo. Call it before cutting text."""
        for secret in self.document.secrets:
            text = text.replace(secret, MASK)
        return text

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

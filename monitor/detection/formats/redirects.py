"""Redirects that a page makes by itself: a <meta> refresh, or a script that sets its location."""

import re

from lxml.etree import _Element

from monitor.detection.formats.addresses import absolute

_REFRESH = re.compile(r"""\s*+(\d{0,9})[\d.]*+[\s;,]*+(?:url\s*+=\s*+)?["']?([^"']*)""", re.I)
_SCRIPT = re.compile(
    r"""\blocation(?:(?:\.href)?\s*+=(?!=)|\.(?:replace|assign|reload)\()\s*+(?:["']([^"']*))?"""
)
_SOON = 10  # seconds. A page that stays for longer is meant to be read
_WAITING = 60  # seconds. One that asks for patience reloads itself sooner than this


def leaves(tree: _Element, url: str, *, says_so: bool) -> bool:
    """Whether the page is only a step on the way. One that merely reloads itself is not.

    `says_so` is true when its text is absent, or tells the visitor to wait.
    """
    if refresh := _refresh(tree, url):
        delay, destination = refresh
        if _page(destination) != _page(url):
            return says_so or delay <= _SOON
        return says_so and delay <= _WAITING
    # An application's script may set the location for any reason, but it is far longer.
    return says_so and _by_script(tree) is not None


def address(tree: _Element, url: str) -> str:
    """Where the page leads. Empty if that is the page itself, or only a browser could tell."""
    refresh = _refresh(tree, url)
    destination = refresh[1] if refresh else absolute(_by_script(tree) or "", url) or url
    return "" if destination == url else destination


def _refresh(tree: _Element, url: str) -> tuple[int, str] | None:
    for meta in tree.iter("meta"):
        is_refresh = meta.get("http-equiv", "").strip().lower() == "refresh"
        if is_refresh and next(meta.iterancestors("noscript"), None) is None:
            match = _REFRESH.match(meta.get("content", ""))
            if match and any(match.groups()):
                return int(match[1] or 0), absolute(match[2], url) or url
    return None


def _by_script(tree: _Element) -> str | None:
    for script in tree.iter("script"):
        if len(code := script.text or "") < 500 and (match := _SCRIPT.search(code)):
            return match[1] or ""
    return None


def _page(url: str) -> str:
    return re.split(r"[?#]", url, maxsplit=1)[0]

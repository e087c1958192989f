"""The headers that we send, and the validators that we keep to send next time."""

import re
from collections.abc import Iterable

from multidict import MultiMapping

from monitor import __version__
from monitor.fetching.failures import FetchError
from monitor.fetching.values import NO_VALIDATORS, Fault, Validators
from monitor.text import one_line

USER_AGENT = f"adaptive-monitor/{__version__}"
ACCEPT_ENCODING = "gzip, deflate, br, zstd"
NO_CACHE = "Cache-Control: no-cache\r\nPragma: no-cache\r\n"

Headers = tuple[tuple[str, str], ...]

# One character for each byte sent (Latin-1): any database stores that, and nothing is lost.
_VALIDATOR = re.compile(r"[\t\x20-\x7e\x80-\xff]{1,1024}")
_CODING_SUFFIX = re.compile(r'-(?:gzip|br)"\Z')
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_FRAMING = ("content-length", "transfer-encoding")  # these follow from the body


def user_agent(configured: str | None, contact: str | None) -> str:
    if configured or not contact:
        return configured or USER_AGENT
    return f"{USER_AGENT} (+{contact})"


def with_defaults(host: str, accept: str, agent: str, given: Headers) -> str:
    """The lines of the `given` headers, and of our own where those do not replace them."""
    defaults = {
        "Host": host,
        "User-Agent": agent,
        "Accept": accept,
        "Accept-Encoding": ACCEPT_ENCODING,
    }
    replaced = {name.lower() for name, _ in given}
    ours = (header for header in defaults.items() if header[0].lower() not in replaced)
    return lines(header for header in (*ours, *given) if header[0].lower() not in _FRAMING)


def lines(headers: Iterable[tuple[str, str]]) -> str:
    text = ""
    for name, value in headers:
        if _CONTROL.search(name + value):
            raise FetchError(Fault.NETWORK, f"the header {name!r} has a control character")
        text += f"{name}: {value}\r\n"
    return text


def conditions(validators: Validators) -> str:
    """The lines that ask for a 304 if nothing has changed."""
    etag, modified, text = validators.etag, validators.last_modified, ""
    if etag and _VALIDATOR.fullmatch(etag):
        # Apache adds the coding to the tags that it sends, but knows them again only without it.
        if suffix := _CODING_SUFFIX.search(etag):
            etag = f'{etag}, {etag[: suffix.start()]}"'
        text = f"If-None-Match: {etag}\r\n"
    if modified and _VALIDATOR.fullmatch(modified):
        text += f"If-Modified-Since: {modified}\r\n"
    return text if text.isascii() else text.encode("latin-1").decode("ascii", "surrogateescape")


def validators_of(headers: MultiMapping[str], kept: Validators, resource: int) -> Validators:
    """Those received, each on its own, and otherwise those `kept`."""
    etag, modified = headers.get("ETag"), headers.get("Last-Modified")
    same_etag = not etag or (etag == kept.etag and etag.isascii())
    etag = kept.etag if same_etag else _storable(etag or "")
    if modified and modified != kept.last_modified:
        modified = _storable(modified) if modified.isascii() else None
    else:
        modified = kept.last_modified
    return Validators(etag, modified, resource) if etag or modified else NO_VALIDATORS


def _storable(value: str) -> str | None:
    text = value.encode("utf-8", "surrogateescape").decode("latin-1")
    return text if _VALIDATOR.fullmatch(text) else None


def content_type(headers: MultiMapping[str]) -> str:
    value = headers.get("Content-Type", "")[:256]
    return value if value.isprintable() else one_line(value)

"""The headers that we send, and the validators that we keep to send next time."""

import re
from collections.abc import Iterable

from multidict import MultiMapping

from monitor import __version__
from monitor.fetching.failures import FetchError
from monitor.fetching.types import NO_VALIDATORS, Fault, Validators
from monitor.target import Access
from monitor.text import one_line

USER_AGENT = f"adaptive-monitor/{__version__}"
ACCEPT_ENCODING = "gzip, deflate, br, zstd"
NO_CACHE = (("Cache-Control", "no-cache"), ("Pragma", "no-cache"))

Headers = tuple[tuple[str, str], ...]

# A validator is stored as Latin-1, one character a byte, which any database takes without loss.
_VALIDATOR = re.compile(r"[\t\x20-\x7e\x80-\xff]{1,1024}")
_CODING_SUFFIX = re.compile(r'-(?:gzip|br)"\Z')
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f]")
_FRAMING = ("content-length", "transfer-encoding")  # aiohttp sets these from the body


def user_agent(access: Access) -> str:
    if access.user_agent or not access.contact:
        return access.user_agent or USER_AGENT
    return f"{USER_AGENT} (+{access.contact})"


def with_defaults(accept: str, agent: str, given: Headers) -> Headers:
    """The `given` headers, and our own where those do not replace them."""
    defaults = {"User-Agent": agent, "Accept": accept, "Accept-Encoding": ACCEPT_ENCODING}
    replaced = {name.lower() for name, _ in given}
    ours = (header for header in defaults.items() if header[0].lower() not in replaced)
    return checked(header for header in (*ours, *given) if header[0].lower() not in _FRAMING)


def checked(headers: Iterable[tuple[str, str]]) -> Headers:
    """Refuse a control character here, where the message can name the header."""
    headers = tuple(headers)
    for name, value in headers:
        if _CONTROL.search(name + value):
            raise FetchError(Fault.NETWORK, f"the header {name!r} has a control character")
    return headers


def conditions(validators: Validators) -> Headers:
    """The headers that ask for a 304 if nothing has changed."""
    headers: Headers = ()
    if etag := _sendable(validators.etag):
        # Apache adds the coding to the ETag that it sends, but matches only the one without it.
        if suffix := _CODING_SUFFIX.search(etag):
            etag = f'{etag}, {etag[: suffix.start()]}"'
        headers += (("If-None-Match", etag),)
    if modified := _sendable(validators.last_modified):
        headers += (("If-Modified-Since", modified),)
    return headers


def validators_of(headers: MultiMapping[str], kept: Validators, resource: int) -> Validators:
    """The answer's validators. Each that it lacks is taken from `kept`."""
    etag, modified = kept.etag, kept.last_modified
    if (given := headers.get("ETag")) and not (given == etag and given.isascii()):
        etag = _storable(given)
    if (given := headers.get("Last-Modified")) and given != modified:
        modified = _storable(given) if given.isascii() else None
    return Validators(etag, modified, resource) if etag or modified else NO_VALIDATORS


def content_type(headers: MultiMapping[str]) -> str:
    """The header, made short and printable enough to store."""
    value = headers.get("Content-Type", "")[:256]
    return value if value.isprintable() else one_line(value)


def _sendable(stored: str | None) -> str | None:
    """aiohttp writes headers as UTF-8, so a validator with other bytes cannot be sent back."""
    if not stored or not _VALIDATOR.fullmatch(stored):
        return None
    try:
        return stored.encode("latin-1").decode()
    except UnicodeDecodeError:
        return None


def _storable(value: str) -> str | None:
    text = value.encode("utf-8", "surrogateescape").decode("latin-1")
    return text if _VALIDATOR.fullmatch(text) else None

"""Turn `headers`, `basic_auth`, `bearer_token` and userinfo into one set of headers."""

from collections.abc import Iterable, Mapping

from monitor.config import http_scalars
from monitor.config.addresses import Header, basic
from monitor.config.models import Requests

AUTHORIZATION = "authorization"
TWO_CREDENTIALS = (
    "give only one of basic_auth, bearer_token, an Authorization header and a password in the URL"
)


def headers_of(section: Requests) -> dict[str, Header]:
    """By name in lower case."""
    headers: dict[str, Header] = {}
    for header in _each_header(section):
        key = header.name.lower()
        if key in headers:
            twice = f"the header {header.name} is given twice"
            raise ValueError(TWO_CREDENTIALS if key == AUTHORIZATION else twice)
        headers[key] = header
    return headers


def to_send(headers: Mapping[str, Header]) -> tuple[tuple[str, str], ...]:
    return tuple((name, value) for _, (name, value, _) in sorted(headers.items()) if value)


def _each_header(section: Requests) -> Iterable[Header]:
    for name, value in (section.headers or {}).items():
        yield http_scalars.header(name, value)
    if login := section.basic_auth:
        if ":" in login.username:
            raise ValueError("basic_auth: a username cannot contain a colon")
        yield basic(login.username.encode(), (login.password or "").encode())
    if section.bearer_token:
        token = section.bearer_token.strip().removeprefix("Bearer ")
        yield Header("Authorization", f"Bearer {token}", (token,))

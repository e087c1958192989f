"""The `webhook` channel: post each message to a URL, signed as Standard Webhooks specifies."""

import asyncio
import base64
import contextlib
import hmac
import json
import time
from collections.abc import Collection, Sequence

import aiohttp
from multidict import CIMultiDict
from yarl import URL

from monitor import __version__
from monitor.delivery.digest import digest
from monitor.delivery.types import Message, SendFailure, UnusableDestination
from monitor.fetching.failures import HEADER_BYTES, from_exception, status_line
from monitor.fetching.hints import retry_after
from monitor.fetching.http.proxies import Proxies
from monitor.fetching.http.resolver import Resolver, system_lookup
from monitor.settings import Destination

_REPLY_BYTES = 64 * 1024  # the most that is read of a reply's body
_REPLY_SECONDS = 0.25  # the longest wait for that body
_TEXT_LENGTH = 20_000  # of the `text` that a template adds
_KEY_PREFIX = "whsec_"
_KEY_SIZES = range(24, 65)  # in bytes, as the specification allows


class WebhookTransport:
    batch_size = 1
    gather_seconds = 0.0
    cancellable = True

    @staticmethod
    def check(destination: Destination) -> None:
        _signing_keys(destination.secret)

    def __init__(self, destination: Destination) -> None:
        self._destination = destination
        self._proxies = Proxies()
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(resolver=Resolver(system_lookup), use_dns_cache=False),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            auto_decompress=False,
            max_field_size=HEADER_BYTES,
        )

    async def send(
        self, messages: Sequence[Message], skip: Collection[str] = ()
    ) -> SendFailure | None:
        (message,) = messages
        try:
            response = await self._post(message)
        except UnusableDestination as error:
            return SendFailure(str(error))
        except Exception as error:
            return SendFailure(str(from_exception(error)))
        await _discard(response)
        if 200 <= response.status < 300:
            return None
        advice = ": redirects are not followed" if 300 <= response.status < 400 else ""
        wait = retry_after(response.headers, time.time())
        return SendFailure(status_line(response.status) + advice, response.status, wait)

    async def close(self) -> None:
        await self._session.close()

    async def _post(self, message: Message) -> aiohttp.ClientResponse:
        destination = self._destination
        body = _body(destination, message).encode()
        headers = CIMultiDict({"User-Agent": f"adaptive-monitor/{__version__}"})
        headers["Content-Type"] = "application/json"
        headers.update(destination.headers)
        headers.update(_signed_headers(destination.secret, message.message_id, body))
        url = URL(destination.url, encoded=destination.url.isascii())
        proxy = self._proxies.choose(None, url)
        return await self._session.post(
            url, data=body, headers=headers, proxy=proxy, allow_redirects=False
        )


def _body(destination: Destination, message: Message) -> str:
    """The JSON to post. A template's wording goes beside the data, so it cannot break the JSON."""
    templates = (destination.title_template, destination.body_template)
    if not any(templates):
        return message.payload
    words = digest([message], _TEXT_LENGTH, templates=templates)
    body = json.loads(message.payload) | {"title": words.title, "text": words.body}
    return json.dumps(body, separators=(",", ":"))


async def _discard(response: aiohttp.ClientResponse) -> None:
    """Read and drop a short reply, so that the connection can be used again."""
    with contextlib.suppress(aiohttp.ClientError, OSError):
        async with response, asyncio.timeout(_REPLY_SECONDS):
            left = _REPLY_BYTES
            while left > 0 and (chunk := await response.content.readany()):
                left -= len(chunk)


def _signed_headers(secret: str | None, message_id: str, body: bytes) -> dict[str, str]:
    timestamp = str(int(time.time()))
    headers = {"webhook-id": message_id, "webhook-timestamp": timestamp}
    content = f"{message_id}.{timestamp}.".encode() + body
    if keys := _signing_keys(secret):
        signatures = (base64.b64encode(hmac.digest(key, content, "sha256")) for key in keys)
        headers["webhook-signature"] = " ".join(f"v1,{each.decode()}" for each in signatures)
    return headers


def _signing_keys(secret: str | None) -> list[bytes]:
    """The keys to sign with.

    `whsec_` is followed by the key in base64. Any other secret is the key itself, in UTF-8. But the
    specification's libraries also decode a secret that lacks the prefix, so one that looks like a
    key in base64 signs both ways. A receiver needs only one of the signatures to match.
    """
    if not secret:
        return []
    if secret.startswith(_KEY_PREFIX):
        if key := _decode_base64(secret.removeprefix(_KEY_PREFIX)):
            return [key]
        raise UnusableDestination(
            f"its secret starts with {_KEY_PREFIX}, so the rest must be base64"
        )
    key, decoded = secret.encode(errors="surrogateescape"), _decode_base64(secret)
    return [key, decoded] if len(decoded) in _KEY_SIZES else [key]


def _decode_base64(text: str) -> bytes:
    """Decode it with or without its padding. Return no bytes if it is not base64."""
    unpadded = text.strip().rstrip("=")
    try:
        return base64.b64decode(unpadded + "=" * (-len(unpadded) % 4), validate=True)
    except ValueError:
        return b""

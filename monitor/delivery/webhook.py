"""Post each message to a URL, signed."""

import asyncio
import contextlib
import json
import time
from collections.abc import Collection, Sequence

import aiohttp
from multidict import CIMultiDict
from yarl import URL

from monitor import __version__
from monitor.delivery.digest import digest
from monitor.delivery.signing import signed_headers, signing_keys
from monitor.delivery.values import Message, SendFailure
from monitor.fetching.failures import HEADER_BYTES, from_exception, status_line
from monitor.fetching.hints import retry_after
from monitor.fetching.proxies import Proxies
from monitor.fetching.resolver import Resolver, system_lookup
from monitor.settings import Destination

_REPLY_BYTES = 64 * 1024
_REPLY_SECONDS = 0.25
_TEXT_LENGTH = 20_000


class WebhookChannel:
    batch = 1
    gather = 0.0
    abortable = True

    @staticmethod
    def problem(destination: Destination) -> str | None:
        try:
            signing_keys(destination.secret)
        except ValueError as error:
            return str(error)
        return None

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
        if problem := self.problem(self._destination):
            return SendFailure(problem)
        try:
            response = await self._post(message)
        except Exception as error:
            return SendFailure(str(from_exception(error)))
        async with response:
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
        keys = signing_keys(destination.secret)
        headers = CIMultiDict({"User-Agent": f"adaptive-monitor/{__version__}"})
        headers["Content-Type"] = "application/json"
        headers.update(destination.headers)
        headers.update(signed_headers(keys, message.message_id, body, time.time()))
        url = URL(destination.url, encoded=destination.url.isascii())
        proxy = self._proxies.choose(None, url)
        return await self._session.post(
            url, data=body, headers=headers, proxy=proxy, allow_redirects=False
        )


def _body(destination: Destination, message: Message) -> str:
    """A template adds its wording beside the data, so no template can break the JSON."""
    templates = (destination.title_template, destination.body_template)
    if not any(templates):
        return message.payload
    words = digest([message], _TEXT_LENGTH, templates=templates)
    body = json.loads(message.payload) | {"title": words.title, "text": words.body}
    return json.dumps(body, separators=(",", ":"))


async def _discard(response: aiohttp.ClientResponse) -> None:
    """The status has decided. Reading a short body to its end only saves the connection."""
    with contextlib.suppress(aiohttp.ClientError, OSError):
        async with asyncio.timeout(_REPLY_SECONDS):
            left = _REPLY_BYTES
            while left > 0 and (chunk := await response.content.readany()):
                left -= len(chunk)

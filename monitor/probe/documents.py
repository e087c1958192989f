"""From what the fetcher returned to what detection reads. `monitor probe` goes this way too."""

import asyncio
import hashlib

from monitor.detection import Document
from monitor.fetching.values import Failure, Fault, Response, Validators
from monitor.target import Kind, Target

_BIG_BODY = 2**20


def as_response(answer: Response | Failure, target: Target, kind: Kind) -> Response | None:
    """What there is to read, if anything. A health target's silence reads as status 0."""
    if isinstance(answer, Response):
        return answer
    if kind is Kind.HEALTH and answer.fault in (Fault.TIMEOUT, Fault.NETWORK):
        return Response(target.url, 0, b"", "", Validators())
    return None


def document_of(response: Response, url: str, received: float, error: str | None) -> Document:
    """`url` is the address that was asked for. `error` says why there was no answer."""
    return Document(
        url=url,
        base_url=response.url,
        body=response.body,
        received=received,
        status=response.status,
        content_type=response.content_type,
        clock_offset=response.clock_offset,
        etag=response.validators.etag,
        last_modified=response.validators.last_modified,
        error=error,
    )


async def digest_of(body: bytes) -> int:
    big = len(body) > _BIG_BODY
    hashed = await asyncio.to_thread(hashlib.sha256, body) if big else hashlib.sha256(body)
    return int.from_bytes(hashed.digest()[:8], signed=True)

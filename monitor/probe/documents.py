"""From what the fetcher returned to what detection reads. `monitor probe` goes this way too."""

import asyncio
import hashlib

from monitor.detection import Document
from monitor.fetching.values import NO_VALIDATORS, Failure, Fault, Response
from monitor.target import TRAITS, Kind, Target

_BIG_BODY = 2**20
_SILENCE = (Fault.TIMEOUT, Fault.NETWORK)


def readable(answer: Response | Failure, target: Target, kind: Kind) -> Response | Failure:
    """For a health target silence is an answer too: a response with status 0."""
    if isinstance(answer, Failure) and answer.fault in _SILENCE and TRAITS[kind].any_answer:
        expires = answer.certificate_expires
        return Response(target.url, 0, b"", "", NO_VALIDATORS, certificate_expires=expires)
    return answer


def document_of(target: Target, url: str, answer: Response | Failure, received: float) -> Document:
    """`url` is the address that was asked for. A failure must be `readable`."""
    if isinstance(answer, Failure):
        return Document(url, url, b"", received, status=0, error=answer.message)
    return Document(
        url=url,
        base_url=answer.url,
        body=answer.body,
        received=received,
        status=answer.status,
        content_type=answer.content_type,
        clock_offset=answer.clock_offset,
        etag=answer.validators.etag,
        last_modified=answer.validators.last_modified,
        links=answer.links,
        secrets=target.secrets,
    )


async def digest_of(body: bytes) -> int:
    """A hash that tells whether this body has been examined already."""
    # Raise the number when detection changes, to have every target's body examined once more.
    hashed = hashlib.sha256(b"detection 2")
    if len(body) > _BIG_BODY:
        await asyncio.to_thread(hashed.update, body)
    else:
        hashed.update(body)
    return int.from_bytes(hashed.digest()[:8], signed=True)

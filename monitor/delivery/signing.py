"""Signatures by the Standard Webhooks specification, in its symmetric scheme."""

import base64
import hmac
from collections.abc import Sequence

_PREFIX = "whsec_"
_KEY_BYTES = range(24, 65)  # the sizes that the specification allows


def signing_key(secret: str) -> bytes:
    """`whsec_` is followed by the key in base64. Any other secret is the key itself, in UTF-8."""
    if not secret.startswith(_PREFIX):
        return secret.encode(errors="surrogateescape")
    if key := _decode(secret.removeprefix(_PREFIX)):
        return key
    raise ValueError(f"its secret starts with {_PREFIX}, so the rest must be base64")


def signing_keys(secret: str | None) -> tuple[bytes, ...]:
    """The specification's libraries also decode a secret that lacks the prefix.

    One that looks like such a key signs both ways: a receiver needs only one signature to match.
    """
    if not secret:
        return ()
    key, bare = signing_key(secret), _decode(secret)
    return (key, bare) if len(bare) in _KEY_BYTES else (key,)


def signed_headers(
    keys: Sequence[bytes], message_id: str, body: bytes, now: float
) -> dict[str, str]:
    timestamp = str(int(now))
    headers = {"webhook-id": message_id, "webhook-timestamp": timestamp}
    content = f"{message_id}.{timestamp}.".encode() + body
    if digests := [base64.b64encode(hmac.digest(key, content, "sha256")) for key in keys]:
        headers["webhook-signature"] = " ".join(f"v1,{digest.decode()}" for digest in digests)
    return headers


def _decode(text: str) -> bytes:
    unpadded = text.strip().rstrip("=")
    try:
        return base64.b64decode(unpadded + "=" * (-len(unpadded) % 4), validate=True)
    except ValueError:
        return b""

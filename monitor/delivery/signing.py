"""Signatures by the Standard Webhooks specification, in its symmetric scheme."""

import base64
import hmac

_PREFIX = "whsec_"


def signing_key(secret: str) -> bytes:
    """`whsec_` is followed by the key in base64. Any other secret is the key itself, in UTF-8."""
    if not secret.startswith(_PREFIX):
        return secret.encode(errors="surrogateescape")
    encoded = secret.removeprefix(_PREFIX).strip().rstrip("=")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except ValueError:
        key = b""
    if not key:
        raise ValueError(f"its secret starts with {_PREFIX}, so the rest must be base64")
    return key


def signed_headers(key: bytes | None, message_id: str, body: bytes, now: float) -> dict[str, str]:
    timestamp = str(int(now))
    headers = {"webhook-id": message_id, "webhook-timestamp": timestamp}
    if key is not None:
        digest = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
        headers["webhook-signature"] = "v1," + base64.b64encode(digest).decode()
    return headers

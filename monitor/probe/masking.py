"""Keep a target's secrets, which its server may echo, out of what is stored."""

import re
from hashlib import blake2b

from monitor.target import Target
from monitor.text import MASK

_MARK = "\x1f"  # no URL keeps this character, so a target cannot forge a placeholder
_PLACEHOLDER = re.compile(f"{_MARK}[0-9a-f]+{_MARK}")


def masked(target: Target, text: str) -> str:
    """Text from a target, fit to be stored or shown."""
    return target.scrub(text.replace(target.url, target.shown_url))


def with_placeholders(target: Target, url: str) -> str:
    """An address to follow, fit to be stored. `with_secrets` makes it whole again."""
    url = url.replace(_MARK, "")
    if not target.secrets:
        return url
    return re.sub("|".join(map(re.escape, target.secrets)), lambda m: _placeholder(m[0]), url)


def with_secrets(target: Target, stored: str) -> str:
    secrets = {_placeholder(secret): secret for secret in target.secrets}
    return _PLACEHOLDER.sub(lambda match: secrets.get(match[0], MASK), stored)


def _placeholder(secret: str) -> str:
    return _MARK + blake2b(secret.encode(errors="replace"), digest_size=4).hexdigest() + _MARK

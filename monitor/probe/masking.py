"""Keep a target's secrets, which its server may echo, out of what is stored."""

import re
from dataclasses import replace
from hashlib import blake2b

from monitor.detection import Finding
from monitor.target import Target
from monitor.text import MASK

_MARK = "\x1f"  # it is removed from every URL, so a target cannot forge a placeholder
_PLACEHOLDER = re.compile(f"{_MARK}[0-9a-f]+{_MARK}")


def masked(target: Target, text: str) -> str:
    """Make text from a target safe to store or show."""
    return target.scrub(text.replace(target.url, target.shown_url))


def masked_finding(target: Target, finding: Finding) -> Finding:
    """Mask the parts of a finding that go into the target's state. Its items stay as they are."""
    follow = finding.follow
    return replace(
        finding,
        title=finding.title and masked(target, finding.title),
        note=finding.note and masked(target, finding.note),
        down_cause=finding.down_cause and masked(target, finding.down_cause),
        moved_to=finding.moved_to and masked(target, finding.moved_to),
        hubs=tuple(masked(target, hub) for hub in finding.hubs),
        topic=finding.topic and masked(target, finding.topic),
        follow=follow and replace(follow, url=with_placeholders(target, follow.url)),
    )


def with_placeholders(target: Target, url: str) -> str:
    """Replace the secrets in an address to follow, so that it can be stored."""
    url = url.replace(_MARK, "")
    if not target.secrets:
        return url
    return re.sub("|".join(map(re.escape, target.secrets)), lambda m: _placeholder(m[0]), url)


def with_secrets(target: Target, stored: str) -> str:
    """Undo `with_placeholders`. A secret that the target no longer has becomes a mask."""
    secrets = {_placeholder(secret): secret for secret in target.secrets}
    return _PLACEHOLDER.sub(lambda match: secrets.get(match[0], MASK), stored)


def _placeholder(secret: str) -> str:
    return _MARK + blake2b(secret.encode(errors="replace"), digest_size=4).hexdigest() + _MARK

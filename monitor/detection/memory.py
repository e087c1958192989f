"""How a target's memory is stored: a byte for the version, one for the layout, and then the data.

Memories stay in databases for years. Never change what a (version, layout) pair means, nor how
a stored hash is made: add a version, and keep reading the old one.
"""

import json
import struct
import zlib
from collections.abc import Callable
from enum import Enum
from hashlib import blake2b
from typing import Any, TypeVar

from monitor.detection.types import DetectionError

VERSION = 1

T = TypeVar("T")


class Layout(Enum):
    """Every layout, with the module that reads it."""

    LIST = b"M"  # lists/identity/seen.py
    UNCONFIRMED = b"P"  # lists/confirmations.py
    STATE = b"T"  # state_changes.py
    SITEMAP = b"S"  # kinds/sitemap.py
    HEALTH = b"H"  # kinds/health.py
    LEGACY_LIST = b"L"  # legacy/old_memories.py; no longer written
    LEGACY_STATE = b"V"  # state_changes.py; no longer written


def encode(layout: Layout, *parts: bytes) -> bytes:
    return b"".join((bytes([VERSION]), layout.value, *parts))


def decode(memory: bytes | None, layout: Layout, read: Callable[[bytes], T]) -> T | None:
    """None if the memory is absent, damaged or of another layout. The target then starts again."""
    if memory and memory[0] > VERSION:
        raise DetectionError("the target's memory was written by a newer release")
    if not memory or memory[:2] != encode(layout):
        return None
    try:
        return read(memory[2:])
    except (struct.error, zlib.error, ValueError, TypeError, LookupError):
        return None


def digest(text: str) -> bytes:
    return blake2b(text.encode("utf-8", "surrogatepass"), digest_size=8).digest()


def pack_json(value: Any) -> bytes:
    return zlib.compress(json.dumps(value, separators=(",", ":")).encode(), 3)


def unpack_json(data: bytes) -> Any:
    return json.loads(zlib.decompress(data))

"""The envelope of a target's memory: a format version, a layout, then that layout's bytes.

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
    SEEN_ITEMS = b"L"
    FIRST_STATE = b"V"  # read, but not written
    STATE = b"T"
    UNCONFIRMED = b"P"
    SITEMAP = b"S"
    LISTING = b"M"
    HEALTH = b"H"


def encode(layout: Layout, *parts: bytes) -> bytes:
    return b"".join((bytes([VERSION]), layout.value, *parts))


def decode(memory: bytes | None, layout: Layout, read: Callable[[bytes], T]) -> T | None:
    """None when the memory is absent, of another layout or damaged: the target starts afresh."""
    if memory and memory[0] > VERSION:
        raise DetectionError("the target's memory was written by a newer release")
    if not memory or memory[:2] != encode(layout):
        return None
    try:
        return read(memory[2:])
    except (struct.error, zlib.error, ValueError, TypeError, LookupError):
        return None


def digest(text: str) -> bytes:
    """Eight bytes that stand for the text."""
    return blake2b(text.encode("utf-8", "surrogatepass"), digest_size=8).digest()


def pack_json(value: Any) -> bytes:
    return zlib.compress(json.dumps(value, separators=(",", ":")).encode(), 3)


def unpack_json(data: bytes) -> Any:
    return json.loads(zlib.decompress(data))

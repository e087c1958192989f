"""What is remembered of a sitemap: its files, the URLs in each, and how far the round has got."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from itertools import islice

from monitor.detection.formats.dates import Quality, read_date
from monitor.detection.memory import Layout, encode, pack_json, unpack_json

ROOT = ""  # stands for the configured address, which may hold a secret
KEY = 8  # bytes in the hash of a URL
REVISIT = 86400.0  # a file is read in full this often, whatever its lastmod and validators say

_LENGTH = struct.Struct("<I")


@dataclass(slots=True)
class File:
    """The order of the fields is part of the stored format."""

    parent: str = ROOT
    depth: int = 0
    baseline: bool = False  # it has not been read yet, and its first URLs are no news
    due: bool = False  # it is still to be read in this round
    listed: str = ""  # its lastmod in the index
    lastmod: str = ""  # the same, when it was last read
    read_at: float = 0.0  # when it was last read in full, and not as a 304
    etag: str | None = None
    last_modified: str | None = None
    failing_since: float | None = None
    failed_at: float = 0.0
    keys: bytes = b""

    def wants_reading(self, now: float) -> bool:
        if self.failing_since is not None:
            # The longer it has been dead, the longer the pause.
            pause = min(REVISIT, (self.failed_at - self.failing_since) / 2)
            return abs(now - self.failed_at) >= pause
        return self.is_stale(now) or not self._lastmod_vouches()

    def is_stale(self, now: float) -> bool:
        return self.listed != self.lastmod or abs(now - self.read_at) >= REVISIT

    def _lastmod_vouches(self) -> bool:
        """Whether a change since our read would show in `lastmod`, given how coarse that is."""
        stamp = read_date(self.lastmod)
        if stamp.instant is None:
            return False
        doubt = 2 if stamp.exact else 2 * 86400 if stamp.quality is Quality.DATE_ONLY else 43200
        return abs(self.read_at - stamp.instant) >= doubt


_STORED = [part.name for part in fields(File)][:-1]


@dataclass(slots=True)
class Site:
    root: str = ""  # a hash of the configured address
    asked: str = ROOT  # the file that the next probe was sent for
    since: float | None = None  # the last success before this round
    edited_at: float | None = None  # the last success before an edit
    files: dict[str, File] = field(default_factory=dict)
    gone: bytes = b""  # keys that are in no file now, in the order in which they left

    @classmethod
    def read(cls, data: bytes) -> "Site":
        start = _LENGTH.size + _LENGTH.unpack_from(data)[0]
        *head, rows = unpack_json(data[_LENGTH.size : start])
        site = cls(*head)
        for url, size, *values in rows:
            file = site.files[url] = File(*values)
            file.keys, start = data[start : start + size], start + size
        site.gone = data[start:]
        if start > len(data) or len(site.gone) % KEY or site.asked not in site.files:
            raise ValueError("the sitemap's memory is damaged")
        return site

    def write(self) -> bytes:
        rows = [
            [url, len(file.keys), *(getattr(file, name) for name in _STORED)]
            for url, file in self.files.items()
        ]
        head = pack_json([self.root, self.asked, self.since, self.edited_at, rows])
        keys = (file.keys for file in self.files.values())
        return encode(Layout.SITEMAP, _LENGTH.pack(len(head)), head, *keys, self.gone)

    def replace_keys(self, file: File, keys: list[bytes]) -> set[bytes]:
        """Note what a file holds now. Returns the keys that no file has ever held."""
        now, before = set(keys), list(_split(file.keys))
        unseen = now.difference(before)
        if returned := unseen.intersection(_split(self.gone) if unseen else ()):
            self.gone = b"".join(key for key in _split(self.gone) if key not in returned)
            unseen -= returned
        for other in self.files.values():
            if unseen and other is not file:
                unseen.difference_update(_split(other.keys))
        self.gone += b"".join(key for key in before if key not in now)
        file.keys = b"".join(sorted(now))
        return unseen

    def drop(self, urls: set[str]) -> None:
        """Forget files, and those that they list, but not their URLs."""
        while urls:
            self.gone += b"".join(self.files.pop(url).keys for url in sorted(urls))
            urls = {url for url, file in self.files.items() if url and file.parent in urls}

    def prune(self, identities: int) -> None:
        """Only between rounds: until then a URL that left one file may turn up in the next."""
        if len(self.gone) > identities * KEY:
            gone = dict.fromkeys(reversed(list(_split(self.gone))))
            for file in self.files.values():
                for key in _split(file.keys):
                    gone.pop(key, None)
            self.gone = b"".join(reversed(list(islice(gone, identities))))


def _split(keys: bytes) -> Iterator[bytes]:
    return (key for (key,) in struct.iter_unpack(f"{KEY}s", keys))

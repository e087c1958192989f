"""What is remembered of a sitemap: its files, the URLs in each, and how far the round has got."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from itertools import islice

from monitor.detection.formats.dates import Quality, read_date
from monitor.detection.memory import Layout, encode, pack_json, unpack_json
from monitor.times import DAY, HOUR

ROOT = ""  # stands for the configured address, which is not stored because it may hold a secret

_REREAD = DAY  # a file is read in full this often, whatever its lastmod and validators say
_HASH_SIZE = 8
_LENGTH = struct.Struct("<I")


@dataclass(slots=True)
class File:
    """One file of a sitemap. The fields are stored by position."""

    parent: str = ROOT  # the index that lists it
    depth: int = 0
    needs_baseline: bool = False  # it has not been read yet, and its first URLs are not news
    due: bool = False  # it is still to be read in this round
    lastmod: str = ""  # as its index gives it now
    read_lastmod: str = ""  # as its index gave it when the file was last read
    read_at: float = 0.0  # when it was last read in full, and not as a 304
    etag: str | None = None
    last_modified: str | None = None
    failing_since: float | None = None
    failed_at: float = 0.0
    hashes: bytes = b""  # of its URLs

    def needs_reading(self, now: float) -> bool:
        if self.failing_since is not None:
            # The longer it has been failing, the longer it is left alone.
            pause = min(_REREAD, (self.failed_at - self.failing_since) / 2)
            return abs(now - self.failed_at) >= pause
        return self.is_stale(now) or not self._lastmod_would_change()

    def is_stale(self, now: float) -> bool:
        """Whether it must be read in full, without validators."""
        return self.lastmod != self.read_lastmod or abs(now - self.read_at) >= _REREAD

    def note_failure(self, now: float) -> None:
        self.due, self.failed_at = False, now
        if self.failing_since is None:
            self.failing_since = now

    def _lastmod_would_change(self) -> bool:
        """Whether a change since our last read would show in lastmod, which may be only a day."""
        date = read_date(self.read_lastmod)
        if date.instant is None:
            return False
        margin = 2 if date.exact else 2 * DAY if date.quality is Quality.DATE_ONLY else 12 * HOUR
        return abs(self.read_at - date.instant) >= margin


_JSON_FIELDS = [each.name for each in fields(File) if each.name != "hashes"]


@dataclass(slots=True)
class SitemapMemory:
    """Stored as a JSON header, followed by the hashes of each file and then by `removed`."""

    root_hash: str = ""  # of the configured address
    requested: str = ROOT  # the file that the next probe is to fetch
    since: float | None = None  # the last successful probe before this round
    edited_at: float | None = None  # the last successful probe before the target was edited
    files: dict[str, File] = field(default_factory=dict)
    removed: bytes = b""  # hashes of the URLs that have left a file, the latest last

    @classmethod
    def read(cls, data: bytes) -> "SitemapMemory":
        start = _LENGTH.size + _LENGTH.unpack_from(data)[0]
        *header, rows = unpack_json(data[_LENGTH.size : start])
        site = cls(*header)
        for url, size, *values in rows:
            file = site.files[url] = File(*values)
            file.hashes, start = data[start : start + size], start + size
        site.removed = data[start:]
        if start > len(data) or len(site.removed) % _HASH_SIZE or site.requested not in site.files:
            raise ValueError("the sitemap's memory is damaged")
        return site

    def write(self) -> bytes:
        rows = [
            [url, len(file.hashes), *(getattr(file, name) for name in _JSON_FIELDS)]
            for url, file in self.files.items()
        ]
        header = pack_json([self.root_hash, self.requested, self.since, self.edited_at, rows])
        hashes = (file.hashes for file in self.files.values())
        return encode(Layout.SITEMAP, _LENGTH.pack(len(header)), header, *hashes, self.removed)

    @property
    def is_index(self) -> bool:
        return len(self.files) > 1

    def count_urls(self) -> int:
        return sum(len(file.hashes) for file in self.files.values()) // _HASH_SIZE

    def listed_by(self, indexes: set[str]) -> set[str]:
        return {url for url, file in self.files.items() if url != ROOT and file.parent in indexes}

    def set_hashes(self, file: File, hashes: list[bytes]) -> set[bytes]:
        """Record the URLs that a file has now. Returns those that no file is known to have had."""
        now, before = set(hashes), list(_split(file.hashes))
        unseen = now.difference(before)
        if returned := unseen.intersection(_split(self.removed) if unseen else ()):
            self.removed = b"".join(each for each in _split(self.removed) if each not in returned)
            unseen -= returned
        for other in self.files.values():
            if unseen and other is not file:
                unseen.difference_update(_split(other.hashes))
        self.removed += b"".join(each for each in before if each not in now)
        file.hashes = b"".join(sorted(now))
        return unseen

    def drop(self, urls: set[str]) -> None:
        """Forget these files, and the files that they list. Their URLs stay known."""
        while urls:
            self.removed += b"".join(self.files.pop(url).hashes for url in sorted(urls))
            urls = self.listed_by(urls)

    def prune(self, capacity: int) -> None:
        """Keep only the URLs that left most recently.

        Call it only between rounds: until then, a URL that left one file may turn up in the next.
        """
        if len(self.removed) > capacity * _HASH_SIZE:
            latest_first = dict.fromkeys(reversed(list(_split(self.removed))))
            for file in self.files.values():
                for each in _split(file.hashes):
                    latest_first.pop(each, None)
            self.removed = b"".join(reversed(list(islice(latest_first, capacity))))


def _split(hashes: bytes) -> Iterator[bytes]:
    return (each for (each,) in struct.iter_unpack(f"{_HASH_SIZE}s", hashes))

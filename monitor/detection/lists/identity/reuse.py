"""Tell an edit from new content behind an id or a link that was used before.

The rules of matching say which remembered item an entry resembles. These can overrule them.
An article's own id or link survives any one edit, so they need several parts to be new at once,
or a link that names a place, such as /download, instead of an article.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from monitor.detection.formats.addresses import essence
from monitor.detection.formats.dates import read_date
from monitor.detection.lists.identity.entries import Entry, FieldHashes

_COUNTER = re.compile(
    r"[(\[]\d{1,3}[)\]]|\d ?k? (?:comments?|repl(?:y|ies)|answers?|(?:up)?votes?|points?|views?"
    r"|likes?|\w{1,8} ago)\b",
    re.I,
)
_VERSION = re.compile(r"\d\.\d")
_NUMBER = re.compile(r"\d+")
_WORD = re.compile(r"[^\W\d_]+")
_STANDING = re.compile(
    r"\b(?:downloads?|latest|releases?|changelog|stable|beta|nightly|current|today|daily"
    r"|status|alerts?|warnings?|advisories|forecast)\b",
    re.I,
)


class Differences(NamedTuple):
    """The parts of an entry that no remembered version of the item has had."""

    id: bool = False
    link: bool = False
    title: bool = False
    date: bool = False
    detail: bool = False

    @classmethod
    def of(cls, new: FieldHashes, versions: Sequence[FieldHashes]) -> "Differences":
        """A part that is missing on either side does not count as different."""

        def differs(part: str) -> bool:
            value = getattr(new, part)
            return bool(value) and all(getattr(old, part) not in (0, value) for old in versions)

        link = differs("link_path") and differs("link")
        return cls(differs("id_path"), link, differs("title"), differs("date"), differs("detail"))


class Circumstances(NamedTuple):
    alone: bool = False  # the list has never had more than one entry at a time
    stayed: bool = False  # the item was in the document at the last probe
    ids_change: bool = False  # the list has given its entries new ids before
    same_detail: bool = False  # the entry has the item's description, and no other entry has


def is_new_content(entry: Entry, hashes: FieldHashes, new: Differences, how: Circumstances) -> bool:
    if new.title and has_counter(entry.title):
        new = new._replace(title=False, detail=False)
    if new.detail and entry.title in ("", entry.detail):  # one text in two roles counts once
        new = new._replace(detail=False)
    if new.date and read_date(entry.date).instant is None:  # such as "3 minutes ago"
        new = new._replace(date=False)
    if new.id:
        return _is_next_state(entry, hashes, new, how)
    if new.link:
        return _reuses_id(entry, new, how)
    return _refills_place(entry, hashes, new, how)


def has_counter(title: str) -> bool:
    """Such a title changes while its entry stays the same."""
    return bool(_COUNTER.search(title))


def is_standing_link(link: str) -> bool:
    """Whether the link's words say that what it shows is replaced from time to time."""
    return _names_place(link) and bool(_STANDING.search(essence(link)[1]))


def _names_place(link: str) -> bool:
    """An article's link has a number in it, or a headline."""
    path = essence(link)[1]
    return not _NUMBER.search(path) and len(_WORD.findall(path.rpartition("/")[2])) < 3


def _is_next_state(entry: Entry, hashes: FieldHashes, new: Differences, how: Circumstances) -> bool:
    """A new id on a known link: a corrected headline, or the next release or state of a job?"""
    if not new.title:
        return False
    if new.detail and entry.id != entry.title and not how.ids_change:
        return True
    versioned = bool(_VERSION.search(entry.title))
    in_place = is_standing_link(entry.link) or (how.alone and _names_place(entry.link))
    if hashes.timed:
        return versioned and in_place
    return in_place or (versioned and how.alone)


def _reuses_id(entry: Entry, new: Differences, how: Circumstances) -> bool:
    """A known id with another link: a corrected headline and its address, or another article?"""
    if not entry.id or not new.title or _link_repeats_id(entry):
        return False
    if how.alone:
        return new.date or not entry.date
    return not how.same_detail and (new.date or not (entry.date or how.stayed))


def _link_repeats_id(entry: Entry) -> bool:
    """As in /1234/new-headline, which shows that the id still names the same article."""
    own, linked = (_NUMBER.findall(essence(text)[1]) for text in (entry.id, entry.link))
    return bool(own) and own[-1] in linked and (len(own[-1]) > 2 or len(linked) == 1)


def _refills_place(entry: Entry, hashes: FieldHashes, new: Differences, how: Circumstances) -> bool:
    """The same link, and no new id: an edit, or the next thing to be shown at that address?"""
    own_id = hashes.id not in (0, hashes.link)
    if how.alone and _refills_only_entry(entry, hashes, new, how):
        return True
    if own_id:
        return not hashes.link_path and not how.stayed and new.title and new.date and new.detail
    return is_standing_link(entry.link) and new.date and (new.title or not how.stayed)


def _refills_only_entry(
    entry: Entry, hashes: FieldHashes, new: Differences, how: Circumstances
) -> bool:
    if new.title and (new.date or new.detail) and _VERSION.search(entry.title):
        return True
    if not _names_place(entry.link):
        return not entry.id and new.title and new.date and not how.same_detail
    if not hashes.link_path and _NUMBER.search(entry.id.strip("01")):
        return False  # it has no link, and its id is an article's
    if hashes.timed and not new.date:
        return False
    return new.title + new.date + new.detail >= 2 or (new.title and not entry.date)

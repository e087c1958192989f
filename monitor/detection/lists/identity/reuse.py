"""Tell an edit from new content that reuses an old id or link.

A rule may match an entry with an item that it only resembles: release 2.0 has the same link,
/download, as release 1.0 had. This module can veto such a match. An article must stay the same
item through any one edit, so a veto needs several new parts at once, or a link that is not an
article's.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from monitor.detection.formats.dates import read_date
from monitor.detection.formats.urls import canonical_parts
from monitor.detection.lists.identity.entries import Entry, Hashes

_COUNTER = re.compile(
    r"[(\[]\d{1,3}[)\]]|\d ?k? (?:comments?|repl(?:y|ies)|answers?|(?:up)?votes?|points?|views?"
    r"|likes?|\w{1,8} ago)\b",
    re.I,
)
_VERSION = re.compile(r"\d\.\d")
_NUMBER = re.compile(r"\d+")
_WORD = re.compile(r"[^\W\d_]+")
_LATEST = re.compile(
    r"\b(?:downloads?|latest|releases?|changelog|stable|beta|nightly|current|today|daily"
    r"|status|alerts?|warnings?|advisories|forecast)\b",
    re.I,
)


class NewParts(NamedTuple):
    """For each part of an entry: whether it differs from all the versions of the matched item."""

    id: bool = False
    link: bool = False
    title: bool = False
    date: bool = False
    detail: bool = False

    @classmethod
    def of(cls, new: Hashes, versions: Sequence[Hashes]) -> "NewParts":
        """A part that is missing on either side is not new, and neither is a change of host."""

        def differs(part: str) -> bool:
            value = getattr(new, part)
            return bool(value) and all(getattr(old, part) not in (0, value) for old in versions)

        link = differs("link_path") and differs("link")
        return cls(differs("id_path"), link, differs("title"), differs("date"), differs("detail"))


class Context(NamedTuple):
    """What else is known of the list and of the matched item."""

    only_entry: bool = False  # the list has never had more than one entry at a time
    still_listed: bool = False  # the item was in the document at the last probe
    ids_change: bool = False  # the list has given its entries new ids before
    same_detail: bool = False  # the entry has the item's description, and no other entry has it


def is_new_content(entry: Entry, hashes: Hashes, new: NewParts, context: Context) -> bool:
    """Whether the entry is another item than the one that it was matched with."""
    if new.title and has_counter(entry.title):
        new = new._replace(title=False, detail=False)
    if new.detail and entry.title in ("", entry.detail):  # it is the title too, so count it once
        new = new._replace(detail=False)
    if new.date and read_date(entry.date).instant is None:  # such as "3 minutes ago"
        new = new._replace(date=False)
    if new.id:
        return _is_new_with_new_id(entry, hashes, new, context)
    if new.link:
        return _is_new_with_new_link(entry, new, context)
    return _is_new_with_same_link(entry, hashes, new, context)


def has_counter(title: str) -> bool:
    """Whether the title has a count, as in "(12 comments)", which changes without any edit."""
    return bool(_COUNTER.search(title))


def is_latest_link(link: str) -> bool:
    """Whether the link, like /download or /status, shows the latest of something."""
    return not _is_article_link(link) and bool(_LATEST.search(canonical_parts(link)[1]))


def _is_new_with_new_id(entry: Entry, hashes: Hashes, new: NewParts, context: Context) -> bool:
    """The id may just follow a corrected title. Or this is the next release, or a job's result."""
    if not new.title:
        return False
    # A new id, title and description make a new item, unless ids here are known to be unstable.
    if new.detail and entry.id != entry.title and not context.ids_change:
        return True
    has_version = bool(_VERSION.search(entry.title))
    link_is_reused = is_latest_link(entry.link) or (
        context.only_entry and not _is_article_link(entry.link)
    )
    # An entry with a time of day was usually matched by that time. It takes both signs to veto it.
    if hashes.has_time:
        return has_version and link_is_reused
    return link_is_reused or (has_version and context.only_entry)


def _is_new_with_new_link(entry: Entry, new: NewParts, context: Context) -> bool:
    """The link may just follow a corrected title. Or the id has been given to another article."""
    if not entry.id or not new.title or _link_contains_id(entry):
        return False
    if context.only_entry:
        return new.date or not entry.date
    if context.same_detail:
        return False
    # Without dates to go by, an id counts as reused only if it had left the list.
    return new.date or (not entry.date and not context.still_listed)


def _is_new_with_same_link(entry: Entry, hashes: Hashes, new: NewParts, context: Context) -> bool:
    """Neither the id nor the link is new, so this is an edit unless that link gets new content."""
    if context.only_entry and _replaces_only_entry(entry, hashes, new, context):
        return True
    if hashes.id not in (0, hashes.link):
        # It has a real id, which counts as reused only if it left the list and all else is new.
        all_new = new.title and new.date and new.detail
        return all_new and not hashes.link_path and not context.still_listed
    return is_latest_link(entry.link) and new.date and (new.title or not context.still_listed)


def _replaces_only_entry(entry: Entry, hashes: Hashes, new: NewParts, context: Context) -> bool:
    """A list of one entry often overwrites it with the next release or the next day's report."""
    if new.title and (new.date or new.detail) and _VERSION.search(entry.title):
        return True
    if _is_article_link(entry.link):
        return not entry.id and new.title and new.date and not context.same_detail
    if not hashes.link_path and _NUMBER.search(entry.id.strip("01")):
        return False  # it has no link, but its id has a number that looks like an article's
    if hashes.has_time and not new.date:
        return False
    return new.title + new.date + new.detail >= 2 or (new.title and not entry.date)


def _is_article_link(link: str) -> bool:
    """Whether the path has a number in it, or ends in three or more words like a headline."""
    path = canonical_parts(link)[1]
    return bool(_NUMBER.search(path)) or len(_WORD.findall(path.rpartition("/")[2])) >= 3


def _link_contains_id(entry: Entry) -> bool:
    """As in /1234/new-headline for the id 1234, which shows that it is still the same article."""
    in_id, in_link = (_NUMBER.findall(canonical_parts(text)[1]) for text in (entry.id, entry.link))
    return bool(in_id) and in_id[-1] in in_link and (len(in_id[-1]) > 2 or len(in_link) == 1)

"""The rules by which an entry is the same as a remembered item, strongest first.

A rule names a key: the parts that must be equal, and that no other entry or item may share.
"""

from collections.abc import Callable
from typing import NamedTuple

from monitor.detection.lists.identity.entries import FieldHashes


class Candidate(NamedTuple):
    """An entry, and a version of a remembered item that has the same key."""

    new: FieldHashes
    old: FieldHashes
    named: bool  # the entry has an id that is its alone
    recent: bool  # the item was in the last document that had any entries

    def same(self, part: str) -> bool:
        return bool(getattr(self.new, part) == getattr(self.old, part))


class Rule(NamedTuple):
    key: str
    holds: Callable[[Candidate], object]


# `link_path` is 0 for a site's front page, which says nothing about an entry that links to it.
BY_ID = (
    # Ahead of the id, because some feeds number their entries by position.
    Rule("link", lambda c: c.new.link_path and c.new.timed and c.same("title") and c.same("date")),
    Rule("id", lambda c: c.named),
    Rule("id link title date detail", lambda c: not c.named),
    # The host changed.
    Rule("id_path title", lambda c: c.new.id_path and (c.recent or c.same("date"))),
    Rule("id_path date", lambda c: c.new.id_path and c.new.timed),
    # The id changed, or there is none to go by.
    Rule("link title date", lambda c: not c.named or c.new.timed or (c.new.link and c.new.date)),
)
BY_CONTENT = (
    Rule("link title date", lambda c: c.new.link and c.recent),
    Rule("link_path title date", lambda c: c.new.link_path and (c.new.date or c.recent)),
    # With no id, the link is the identity.
    Rule("link", lambda c: not c.named and c.new.link_path),
    # The headline changed, and any id with it.
    Rule("link", lambda c: c.new.link_path and c.same("date") and (c.new.timed or c.recent)),
    Rule("link date", lambda c: c.new.timed and (not c.named or (c.new.link and c.recent))),
    # The link changed, and any id with it.
    Rule("title date", lambda c: c.new.title and c.new.timed),
    Rule("link_path date", lambda c: c.new.link_path and c.new.timed and not c.same("link")),
    # Re-dated, with neither an id nor a link of its own.
    Rule("link title detail", lambda c: not c.named and c.new.title and c.recent),
)

# One entry that passes either of these is new. Many at once show that the feed changed its ids.
SAME_BUT_FOR_DATE = Rule("link_path title", lambda c: c.new.link_path and c.same("detail"))
SAME_BUT_FOR_LINK = Rule("title date", lambda c: c.new.title and c.new.date and c.recent)

AFTER_REKEYING = (
    Rule("link_path title", lambda c: c.new.link_path and (c.recent or c.same("detail"))),
    Rule("id_path", lambda c: c.new.id_path),
    Rule("link_path", lambda c: c.new.link_path and (c.recent or c.same("date"))),
    Rule("title date", lambda c: c.new.title and (c.recent or c.new.date)),
    Rule("link title detail", lambda c: c.new.title and c.recent),
)

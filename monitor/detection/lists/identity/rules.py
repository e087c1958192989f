"""The rules by which an entry is the same as a remembered item, strongest first.

A rule has a key and a condition. The entry and the item must agree in every part of the key, no
other entry or item may agree with them, and the condition must hold.

Two missing parts agree too, so most conditions demand that a part is there. For example,
`c.new.link_path` means that the entry has a link, and that it is not just a site's front page.
"""

from collections.abc import Callable
from typing import NamedTuple

from monitor.detection.lists.identity.entries import Hashes


class Candidate(NamedTuple):
    """An entry (`new`), and a version of an item (`old`) that agrees with it in a rule's key."""

    new: Hashes
    old: Hashes
    own_id: bool  # the entry has an id, which is not shared and is not just its position
    recent: bool  # the item was in the last document that had any entries

    def same(self, part: str) -> bool:
        return bool(getattr(self.new, part) == getattr(self.old, part))


class Rule(NamedTuple):
    key: str
    condition: Callable[[Candidate], object]


STRONG = (
    # The same link, title and time. This comes before the id, which may only number a position.
    Rule(
        "link", lambda c: c.new.link_path and c.new.has_time and c.same("title") and c.same("date")
    ),
    # The same id. This is the usual rule for an edited entry.
    Rule("id", lambda c: c.own_id),
    # Every part is the same, and only the spelling differs, as by a tracking parameter.
    Rule("id link title date detail", lambda c: not c.own_id),
    # The site has moved to another host, which is part of its ids.
    Rule("id_path title", lambda c: c.new.id_path and (c.recent or c.same("date"))),
    Rule("id_path date", lambda c: c.new.id_path and c.new.has_time),
    # The id has changed or is of no use, but the link, title and date are the same.
    Rule(
        "link title date", lambda c: not c.own_id or c.new.has_time or (c.new.link and c.new.date)
    ),
)

# These are not tried on a row of JSON that has its own id, because an API's ids are reliable.
WEAK = (
    # As the last strong rule, for an entry that has no date, or whose link has another host.
    Rule("link title date", lambda c: c.new.link and c.recent),
    Rule("link_path title date", lambda c: c.new.link_path and (c.new.date or c.recent)),
    # For an entry without an id of its own, the link serves as one.
    Rule("link", lambda c: not c.own_id and c.new.link_path),
    # The title has changed, and perhaps an id that is made from it.
    Rule("link", lambda c: c.new.link_path and c.same("date") and (c.new.has_time or c.recent)),
    Rule("link date", lambda c: c.new.has_time and (not c.own_id or (c.new.link and c.recent))),
    # The link has changed, and perhaps an id that is made from it.
    Rule("title date", lambda c: c.new.title and c.new.has_time),
    Rule("link_path date", lambda c: c.new.link_path and c.new.has_time and not c.same("link")),
    # Only the date has changed, in an entry that has neither an id nor a link of its own.
    Rule("link title detail", lambda c: not c.own_id and c.new.title and c.recent),
)

# These two match nothing by themselves: one such entry is new, like an alert that is raised again.
# But many such entries at once are a sign that the list has replaced its ids.
SAME_BUT_FOR_DATE = Rule("link_path title", lambda c: c.new.link_path and c.same("detail"))
SAME_BUT_FOR_LINK = Rule("title date", lambda c: c.new.title and c.new.date and c.recent)

# When the list has replaced most of its ids, a known link or a known title is enough.
AFTER_NEW_IDS = (
    Rule("link_path title", lambda c: c.new.link_path and (c.recent or c.same("detail"))),
    Rule("id_path", lambda c: c.new.id_path),
    Rule("link_path", lambda c: c.new.link_path and (c.recent or c.same("date"))),
    Rule("title date", lambda c: c.new.title and (c.recent or c.new.date)),
    Rule("link title detail", lambda c: c.new.title and c.recent),
)

"""Turn messages into one text for people, in which a target's words can only be words.

Services differ in what they parse, even in plain text, and some have no way to escape it. So
the characters that start markup or a mention are swapped for harmless ones that look alike.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from monitor.delivery.values import Event, Message
from monitor.text import one_line

_LOOKALIKES = str.maketrans("@<>[]*~`\\", "＠‹›［］∗∼ˋ＼")
_SOMETIMES_MARKUP = re.compile(
    r"""
      &(?=\#?\w+;)                  # an entity, which a service may decode into markup
    | ^[\#+\-=/!:|]                 # a heading, list, rule, table or command
    | (?<![^\W_])_ | _(?![^\W_])    # emphasis, but not snake_case
    | \|(?=\|) | (?<=\|)\|          # a spoiler
    """,
    re.VERBOSE,
)
_LINK = re.compile(r"https?://[^\s/]", re.IGNORECASE)
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])|~(?=~)|(?<=~)~")  # what `quote` lets through
_LISTED = 50
_LINK_LENGTH = 1000
_JOINT = 16  # what Apprise puts around a title that it moves into the body
_SHORTEST = 20


@dataclass(frozen=True, slots=True)
class Digest:
    title: str
    body: str


def digest(messages: Sequence[Message], room: int, title_is_apart: bool = True) -> Digest:
    """It fits in `room` characters, and counts the messages that it cannot list."""
    bodies = [json.loads(message.payload) for message in messages]
    title = _title(bodies)
    if not title_is_apart:
        room = max(room - len(title) - _JOINT, _SHORTEST)
    entries = [_entry(body["type"], body["data"], len(bodies) == 1) for body in bodies[:_LISTED]]
    while len(text := _join(entries, len(bodies))) > room and len(entries) > 1:
        entries.pop()
    return Digest(title, _shorten(text, room))


def inert(text: str, limit: int) -> str:
    line = one_line(text, limit).translate(_LOOKALIKES)
    return _SOMETIMES_MARKUP.sub(
        lambda match: chr(ord(match[0]) + 0xFEE0), line
    )  # its full-width form


def _title(bodies: Sequence[Mapping[str, Any]]) -> str:
    if bodies[0]["type"] == Event.TEST:
        return "Test message"
    targets = {body["data"]["target"] for body in bodies}
    source = inert(next(iter(targets)), 80) if len(targets) == 1 else f"{len(targets)} targets"
    items = sum(body["type"] == Event.ITEM for body in bodies)
    counts = ((items, "new item"), (len(bodies) - items, "notice"))
    what = " and ".join(f"{count} {noun}{'s' * (count > 1)}" for count, noun in counts if count)
    return f"{what} from {source}"


def _entry(event: str, data: Mapping[str, Any], alone: bool) -> str:
    if event == Event.TEST:
        return "adaptive-monitor can reach this destination."
    target = inert(data["target"], 80)
    if event == Event.FAILING:
        return f"{target} is failing: {inert(data['error'], 300)}"
    if event == Event.RECOVERED:
        return f"{target} has recovered"
    title = inert(data["title"], 200) or "(no title)"
    lines = [title if alone else f"{target}: {title}", _link(data["url"])]
    if alone and data["summary"]:
        lines += [inert(line, 200) for line in data["summary"].splitlines()[:10]]
    return "\n".join(filter(None, lines))


def _link(url: str | None) -> str | None:
    if not url or not _LINK.match(url):
        return None
    link = quote(url, safe="%/:?#&=+,!$")
    link = _EMPHASIS.sub(lambda match: f"%{ord(match[0]):X}", link)
    return link if len(link) <= _LINK_LENGTH else None


def _shorten(text: str, room: int) -> str:
    """Drop whole lines first: half a link leads to the wrong place."""
    if len(text) <= room:
        return text
    return text[: room + 1].rpartition("\n")[0].rstrip() or text[: room - 1] + "…"


def _join(entries: Sequence[str], total: int) -> str:
    rest = [f"and {total - len(entries)} more"] if total > len(entries) else []
    return "\n\n".join([*entries, *rest])

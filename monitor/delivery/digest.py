"""Turn messages into one text for people: the most urgent first, and short enough to send."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, groupby, zip_longest
from urllib.parse import quote

from monitor.delivery.templates import render
from monitor.delivery.types import Event, Message, MessageFields, MessageKind
from monitor.text import one_line

_MOST_LISTED = 50  # messages; the rest are only counted
_SUMMARY_LINES = 14
_TITLE_LENGTH = 140
_TITLE_MARKUP = 16  # the size of what Apprise adds around a title that it moves into the body
_LEAST_ROOM = 20  # for a title, and for a body
_LINK_LENGTH = 1000

_URGENCY = {kind: rank for rank, kind in enumerate(MessageKind)}
# Each event has the kind of the same name, except an item, whose kind is its `change`.
_KIND_OF_EVENT = {event: MessageKind[event.name] for event in Event if event is not Event.ITEM}
# These kinds report a state. A target's later message on the same subject outdates an earlier one.
_SUBJECTS = {
    MessageKind.DOWN: "health",
    MessageKind.STILL_DOWN: "health",
    MessageKind.UP: "health",
    MessageKind.FAILING: "probes",
    MessageKind.RECOVERED: "probes",
    MessageKind.CHANGED: "content",
}
# The headline for one target, and that for several.
_HEADLINES = {
    MessageKind.DOWN: ("{} is down", "{} targets are down"),
    MessageKind.STILL_DOWN: ("{} is still down", "{} targets are still down"),
    MessageKind.FAILING: ("{} is failing", "{} targets are failing"),
    MessageKind.CERTIFICATE: ("{} needs a new certificate", "{} targets need a new certificate"),
    MessageKind.UP: ("{} is up again", "{} targets are up again"),
    MessageKind.RECOVERED: ("{} has recovered", "{} targets have recovered"),
    MessageKind.CHANGED: ("{} changed", "{} targets changed"),
}


@dataclass(frozen=True, slots=True)
class Digest:
    title: str
    body: str
    worst: MessageKind  # the most urgent kind among the messages that are not outdated


def digest(
    messages: Sequence[Message],
    room: int,
    separate_title: bool = True,
    size: Callable[[str], int] = len,
    templates: tuple[str | None, str | None] = (None, None),
) -> Digest:
    """Word the messages so that the body's `size` is at most `room`.

    Unless the service takes a `separate_title`, the title counts against `room` too.
    `templates` are the destination's own, for the title and for each message.
    """
    title_template, body_template = templates
    fields = [_read_fields(message.payload) for message in messages]
    outdated = _outdated(fields)
    # Indexes into `fields`. When room is short, messages are dropped from the end of this list.
    ranked = sorted(range(len(fields)), key=lambda n: (n in outdated, _URGENCY[fields[n].change]))
    first = fields[ranked[0]]
    by_kind = groupby((fields[n] for n in ranked if n not in outdated), lambda each: each.change)
    title = "; ".join(_headline(list(same_kind)) for _, same_kind in by_kind)
    title = one_line(render(title_template, first, title, len(fields)), _TITLE_LENGTH)
    if not separate_title:
        title = _shorten(title, max(room // 2, _LEAST_ROOM), size)
        room = max(room - size(title) - _TITLE_MARKUP, _LEAST_ROOM)
    for body in _bodies(fields, ranked[:_MOST_LISTED], body_template):
        if size(body) <= room:
            break
    return Digest(title, _shorten(body, room, size), first.change)


def _outdated(fields: Sequence[MessageFields]) -> set[int]:
    """The indexes of messages that a later one replaces, such as a "down" before an "up"."""
    states = [n for n, each in enumerate(fields) if each.change in _SUBJECTS]
    latest = {(fields[n].name, _SUBJECTS[fields[n].change]): n for n in states}
    return set(states) - set(latest.values())


def _bodies(
    fields: Sequence[MessageFields], ranked: list[int], template: str | None
) -> Iterator[str]:
    """Yield ever shorter bodies: first the summaries shrink, and then messages are dropped.

    A target is placed by its most urgent message. Its messages keep their order, so that the last
    one describes its present state.
    """
    alone = len(fields) == 1
    urgency: dict[str, int] = {}
    for n in ranked:
        urgency.setdefault(fields[n].name, _URGENCY[fields[n].change])

    def join(kept: list[int]) -> str:
        listed = [texts[n] for n in sorted(kept, key=lambda n: (urgency[fields[n].name], n))]
        rest = [f"and {len(fields) - len(kept)} more"] if len(fields) > len(kept) else []
        return "\n\n".join(listed + rest)

    for summary_lines in (_SUMMARY_LINES, 4, 2) if alone else (4, 2):
        texts = {
            n: render(template, fields[n], _describe(fields[n], alone, summary_lines), len(fields))
            for n in ranked
        }
        yield join(ranked)
    for count in range(len(ranked) - 1, 0, -1):
        yield join(ranked[:count])


def _shorten(text: str, room: int, size: Callable[[str], int]) -> str:
    """Cut text to fit. Whole lines go first, because half a link leads to the wrong place."""
    while size(text) > room and "\n" in text:
        text = text.rpartition("\n")[0].rstrip()
    while (excess := size(text) - room) > 0 and len(text) > 1:
        # Once it is escaped for the service, one character can take as many as 12 bytes.
        text = text[: max(0, len(text) - 1 - max(1, excess // 12))] + "…"
    return text


def _headline(fields: Sequence[MessageFields]) -> str:
    """A few words for messages that are all of one kind."""
    kind, target = fields[-1].change, fields[-1].target
    if kind is MessageKind.TEST:
        return "Test message"
    targets = len({each.name for each in fields})
    if kind in _HEADLINES:
        one, several = _HEADLINES[kind]
        return one.format(target) if targets == 1 else several.format(targets)
    source = target if targets == 1 else f"{targets} targets"
    return f"{len(fields)} {kind} item{'s' * (len(fields) > 1)} from {source}"


def _describe(message: MessageFields, alone: bool, summary_lines: int) -> str:
    """The text of one message. It is `alone` if the digest holds no other."""
    headline, summary = _headline([message]), _cut_summary(message.summary, summary_lines)
    match message.change:
        case MessageKind.TEST:
            return "adaptive-monitor can reach this destination."
        case MessageKind.NEW | MessageKind.UPDATED:
            title = message.title or "(no title)"
            mark = "Updated: " if message.change is MessageKind.UPDATED else ""
            if message.change is MessageKind.NEW and not alone:
                summary = []  # a list of headlines reads better without their descriptions
            source = "" if alone else f"{message.target}: "
            lines = [mark + source + title, message.url, *summary]
        case MessageKind.CHANGED:
            # The title may say more than the diff, such as that a limit was crossed.
            title = f": {message.title}" if message.title else ""
            lines = [headline + title, *summary, message.url]
        case MessageKind.CERTIFICATE:
            lines = [f"{headline}: the present one expires at {_to_minute(message.expires)}"]
        case _:
            since = f" (since {_to_minute(message.since)})" if message.since else ""
            cause = f": {' '.join(summary)}" if summary else ""
            lines = [headline + since + cause, message.url if alone else ""]
    return "\n".join(filter(None, lines))


def _cut_summary(summary: str, most: int) -> list[str]:
    """Keep `most` lines. Added lines and others are picked in turn, so a diff shows both sides."""
    lines = summary.splitlines()
    if len(lines) <= most:
        return lines
    added = [n for n, line in enumerate(lines) if line.startswith("＋")]  # an escaped "+"
    others = [n for n in range(len(lines)) if n not in added]
    in_turn = [n for n in chain.from_iterable(zip_longest(added, others)) if n is not None]
    return [lines[n] for n in sorted(in_turn[:most])]


def _to_minute(rfc3339: str) -> str:
    return f"{rfc3339[:10]} {rfc3339[11:16]} UTC"


# Escaping. A target's text must not become markup or a mention in a chat. Services differ in what
# they parse, even in plain text, and some have no way to escape it. So each character that could
# start markup or a mention is replaced by a harmless one that looks like it.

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
_FULL_WIDTH = 0xFEE0  # added to an ASCII code, it gives that of the full-width form
_WEB_LINK = re.compile(r"https?://[^\s/]", re.IGNORECASE)
# `quote` leaves "_" and "~" as they are, but in these places they mark emphasis.
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])|~(?=~)|(?<=~)~")


def _read_fields(payload: str) -> MessageFields:
    """All text that comes from a target is escaped here, and nowhere else."""
    body = json.loads(payload)
    data = body["data"]
    name = data.get("target", "")
    summary = data.get("summary") or data.get("error") or ""
    return MessageFields(
        change=_KIND_OF_EVENT.get(body["type"]) or MessageKind(data.get("change", "new")),
        target=_escape(data.get("target_title", name), 80),
        name=_escape(name, 200),
        group=_escape(data.get("group", ""), 80),
        title=_escape(data.get("title", ""), 200),
        url=_escape_link(data.get("url")),
        summary="\n".join(_escape(line, 300) for line in summary.splitlines()[:_SUMMARY_LINES]),
        published=data.get("published") or "",
        detected=body["timestamp"],
        since=data.get("since", ""),
        expires=data.get("expires", ""),
    )


def _escape(text: str, limit: int) -> str:
    """Return one line of at most `limit` characters that holds no markup."""
    line = one_line(text, limit).translate(_LOOKALIKES)
    return _SOMETIMES_MARKUP.sub(lambda match: chr(ord(match[0]) + _FULL_WIDTH), line)


def _escape_link(url: str | None) -> str:
    """Percent-encode the markup in a link. Return "" unless it is a web link of sensible length."""
    if not url or not _WEB_LINK.match(url):
        return ""
    link = quote(url, safe="%/:?#&=+,!$")
    link = _EMPHASIS.sub(lambda match: f"%{ord(match[0]):X}", link)
    return link if len(link) <= _LINK_LENGTH else ""

"""Say one message in words. Whatever came from a target is made inert here, once."""

import json
from dataclasses import dataclass
from enum import StrEnum
from itertools import chain, zip_longest
from typing import Self

from monitor.delivery.escaping import inert, inert_link
from monitor.delivery.values import Event


class Happening(StrEnum):
    """What a message tells, the most urgent first."""

    DOWN = "down"
    STILL_DOWN = "still_down"
    FAILING = "failing"
    CERTIFICATE = "certificate"
    UP = "up"
    RECOVERED = "recovered"
    CHANGED = "changed"
    UPDATED = "updated"
    NEW = "new"
    TEST = "test"


# For one target, and for several.
_PHRASES = {
    Happening.DOWN: ("{} is down", "{} targets are down"),
    Happening.STILL_DOWN: ("{} is still down", "{} targets are still down"),
    Happening.FAILING: ("{} is failing", "{} targets are failing"),
    Happening.CERTIFICATE: ("{} needs a new certificate", "{} targets need a new certificate"),
    Happening.UP: ("{} is up again", "{} targets are up again"),
    Happening.RECOVERED: ("{} has recovered", "{} targets have recovered"),
    Happening.CHANGED: ("{} changed", "{} targets changed"),
}
_OF_EVENT = {
    Event.STILL_DOWN: Happening.STILL_DOWN,
    Event.FAILING: Happening.FAILING,
    Event.CERTIFICATE: Happening.CERTIFICATE,
    Event.RECOVERED: Happening.RECOVERED,
    Event.TEST: Happening.TEST,
}
_SUMMARY_LINES = 14


@dataclass(frozen=True, slots=True)
class News:
    """A message's facts as inert text, empty where it has none. Templates get these names."""

    change: Happening
    target: str  # a feed that has no name goes by its own title
    name: str = ""
    group: str = ""
    title: str = ""
    url: str = ""
    summary: str = ""  # the lines of a diff, or a cause
    published: str = ""
    detected: str = ""
    since: str = ""
    expires: str = ""

    @classmethod
    def of(cls, payload: str) -> Self:
        body = json.loads(payload)
        data = body["data"]
        name = data.get("target", "")
        summary = data.get("summary") or data.get("error") or ""
        return cls(
            _OF_EVENT.get(body["type"]) or Happening(data.get("change", "new")),
            inert(data.get("target_title", name), 80),
            inert(name, 200),
            inert(data.get("group", ""), 80),
            inert(data.get("title", ""), 200),
            inert_link(data.get("url")),
            "\n".join(inert(line, 300) for line in summary.splitlines()[:_SUMMARY_LINES]),
            data.get("published") or "",
            body["timestamp"],
            data.get("since", ""),
            data.get("expires", ""),
        )

    @property
    def is_state(self) -> bool:
        """Whether a later message of the same target can outdate it."""
        return self.change in _PHRASES and self.change is not Happening.CERTIFICATE


def phrase(change: Happening, news: list[News]) -> str:
    """A few words for messages that all tell the same kind of thing."""
    if change is Happening.TEST:
        return "Test message"
    alone = len(names := {each.name for each in news}) == 1
    if change in _PHRASES:
        one, several = _PHRASES[change]
        return one.format(news[-1].target) if alone else several.format(len(names))
    source = news[-1].target if alone else f"{len(names)} targets"
    return f"{len(news)} {change} item{'s' * (len(news) > 1)} from {source}"


def describe(news: News, alone: bool, detail: int = _SUMMARY_LINES) -> str:
    """What happened, then at most `detail` lines of its summary, then the link."""
    lead, gist = phrase(news.change, [news]), _gist(news.summary, detail)
    match news.change:
        case Happening.TEST:
            return "adaptive-monitor can reach this destination."
        case Happening.NEW | Happening.UPDATED:
            title = news.title or "(no title)"
            mark = "Updated: " if news.change is Happening.UPDATED else ""
            if news.change is Happening.NEW and not alone:
                gist = []  # a list of headlines reads better without their descriptions
            lines = [mark + (title if alone else f"{news.target}: {title}"), news.url, *gist]
        case Happening.CHANGED:
            # The title may say more than the diff, such as that a limit was crossed.
            lines = [f"{lead}: {news.title}" if news.title else lead, *gist, news.url]
        case Happening.CERTIFICATE:
            lines = [f"{lead}: the present one expires at {_minute(news.expires)}"]
        case _:
            since = f" (since {_minute(news.since)})" if news.since else ""
            cause = f": {' '.join(gist)}" if gist else ""
            lines = [lead + since + cause, news.url if alone else ""]
    return "\n".join(filter(None, lines))


def _gist(summary: str, most: int) -> list[str]:
    """A cut diff keeps both its removed and its added lines, and the added ones first."""
    lines = summary.splitlines()
    if len(lines) <= most:
        return lines
    added = [n for n, line in enumerate(lines) if line.startswith("＋")]
    others = [n for n in range(len(lines)) if n not in added]
    in_turn = [n for n in chain.from_iterable(zip_longest(added, others)) if n is not None]
    return [lines[n] for n in sorted(in_turn[:most])]


def _minute(instant: str) -> str:
    return f"{instant[:10]} {instant[11:16]} UTC"

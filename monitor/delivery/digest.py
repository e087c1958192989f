"""Turn messages into one text for people, which leads with what matters most and fits."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from monitor.delivery.templates import render
from monitor.delivery.values import Message
from monitor.delivery.wording import Happening, News, describe, phrase
from monitor.text import one_line

_LISTED = 50
_TITLE_LENGTH = 140
_JOINT = 16  # what Apprise puts around a title that it moves into the body
_SHORTEST = 20
_URGENCY = {change: rank for rank, change in enumerate(Happening)}
_HEALTH = (Happening.DOWN, Happening.STILL_DOWN, Happening.UP)
_FAILURES = (Happening.FAILING, Happening.RECOVERED)


@dataclass(frozen=True, slots=True)
class Digest:
    title: str
    body: str
    worst: Happening  # of what still holds


def digest(
    messages: Sequence[Message],
    room: int,
    title_is_apart: bool = True,
    size: Callable[[str], int] = len,
    templates: tuple[str | None, str | None] = (None, None),
) -> Digest:
    """Its `size` is at most `room`. Summaries shrink first; what is still left out is counted."""
    news = [News.of(message.payload) for message in messages]
    outdated = _outdated(news)
    # The order in which they are kept when room is short.
    ranked = sorted(range(len(news)), key=lambda n: (n in outdated, _URGENCY[news[n].change]))
    lead = news[ranked[0]]
    title = _title([each for n, each in enumerate(news) if n not in outdated])
    title = one_line(render(templates[0], lead, title, len(news)), _TITLE_LENGTH)
    if not title_is_apart:
        title = _shorten(title, max(room // 2, _SHORTEST), size)
        room = max(room - size(title) - _JOINT, _SHORTEST)
    for body in _bodies(news, ranked[:_LISTED], templates[1]):
        if size(body) <= room:
            break
    return Digest(title, _shorten(body, room, size), lead.change)


def _outdated(news: Sequence[News]) -> set[int]:
    """The messages about a state that a later one replaces, such as a "down" before an "up"."""
    states = [n for n, each in enumerate(news) if each.is_state]
    last = {
        (news[n].name, news[n].change in _HEALTH, news[n].change in _FAILURES): n for n in states
    }
    return set(states) - set(last.values())


def _title(news: Sequence[News]) -> str:
    by_change: dict[Happening, list[News]] = defaultdict(list)
    for each in news:
        by_change[each.change].append(each)
    return "; ".join(phrase(change, by_change[change]) for change in Happening if by_change[change])


def _bodies(news: Sequence[News], ranked: list[int], template: str | None) -> Iterator[str]:
    """Ever shorter texts. Each target's messages stay in their order, so its last one is true."""
    alone = len(news) == 1
    urgency: dict[str, int] = {}
    for n in ranked:
        urgency.setdefault(news[n].name, _URGENCY[news[n].change])

    def join(kept: list[int]) -> str:
        listed = [entries[n] for n in sorted(kept, key=lambda n: (urgency[news[n].name], n))]
        rest = [f"and {len(news) - len(kept)} more"] if len(news) > len(kept) else []
        return "\n\n".join(listed + rest)

    for detail in (14, 4, 2) if alone else (4, 2):
        entries = {
            n: render(template, news[n], describe(news[n], alone, detail), len(news))
            for n in ranked
        }
        yield join(ranked)
    for count in range(len(ranked) - 1, 0, -1):
        yield join(ranked[:count])


def _shorten(text: str, room: int, size: Callable[[str], int]) -> str:
    """Drop whole lines first: half a link leads to the wrong place."""
    while size(text) > room and "\n" in text:
        text = text.rpartition("\n")[0].rstrip()
    while (excess := size(text) - room) > 0 and len(text) > 1:
        text = text[: max(0, len(text) - 1 - max(1, excess // 12))] + "…"
    return text

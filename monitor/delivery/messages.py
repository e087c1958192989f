"""Decide who hears of what, and write the message. Its body is that of Standard Webhooks."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from itertools import product

from monitor.delivery.values import Event
from monitor.settings import Destination
from monitor.storage.values import ItemRow, MessageRow
from monitor.target import Target
from monitor.times import rfc3339

_PATTERN_TIME = 0.1  # seconds: patterns run on the event loop


def is_wanted(
    match: Sequence[str], exclude: Sequence[str], title: str, summary: str | None
) -> bool:
    """Whether an item passes `match` and `exclude`. A pattern that is too slow lets it through."""
    if not match and not exclude:
        return True
    import regex

    def occurs(patterns: Sequence[str], text: str) -> bool:
        flags = regex.IGNORECASE | regex.FULLCASE | regex.MULTILINE
        pairs = product(patterns, filter(None, (title, text)))
        return any(regex.search(*pair, flags, timeout=_PATTERN_TIME) for pair in pairs)

    lines = (summary or "").splitlines()
    if any(line.startswith("+ ") for line in lines):
        # `exclude: sold out` must not hide the change from "Sold out" to "In stock".
        lines = [line for line in lines if not line.startswith("- ")]
    try:
        if match and not occurs(match, summary or ""):
            return False
        return not occurs(exclude, "\n".join(lines))
    except TimeoutError:
        return True


def messages_for_items(
    destinations: Sequence[Destination],
    target: Target,
    items: Sequence[ItemRow],
    feed_title: str | None = None,
) -> tuple[MessageRow, ...]:
    """A message for each announced item and each destination that wants it."""
    hearing = [each for each in destinations if _hears(each, target)]
    messages: list[MessageRow] = []
    for item in items if hearing else ():
        if item.announced and not item.baseline:
            event = Event.UPDATED if item.change == "updated" else Event.ITEM
            wanting = [
                d for d in hearing if is_wanted(d.match, d.exclude, item.title, item.summary)
            ]
            messages += _messages(
                wanting, event, item.detected, _describe(target, item, feed_title)
            )
    return tuple(messages)


def messages_for_reminder(
    destinations: Sequence[Destination], target: Target, since: float, cause: str | None, at: float
) -> tuple[MessageRow, ...]:
    """Say that a health target is still down, to whoever was told that it went down."""
    wanting = [
        each
        for each in destinations
        if _hears(each, target)
        and all(is_wanted(by.match, by.exclude, "down", cause) for by in (target, each))
    ]
    data = _identify(target) | {"since": rfc3339(since), "error": cause and target.scrub(cause)}
    return _messages(wanting, Event.STILL_DOWN, at, data)


def messages_for_notice(
    destinations: Sequence[Destination], target: Target, error: str | None, at: float
) -> tuple[MessageRow, ...]:
    """Say that a target is failing or, with no error, that it has recovered."""
    event = Event.RECOVERED if error is None else Event.FAILING
    data = _identify(target) | {"error": error and target.scrub(error)}
    return _messages(_wanting_notices(destinations, target), event, at, data)


def messages_for_certificate(
    destinations: Sequence[Destination], target: Target, expires: float, at: float
) -> tuple[MessageRow, ...]:
    data = _identify(target) | {"expires": rfc3339(expires)}
    return _messages(_wanting_notices(destinations, target), Event.CERTIFICATE, at, data)


def message_for_test(destination: Destination, at: float) -> MessageRow:
    return _messages([destination], Event.TEST, at, {"destination": destination.name})[0]


def _hears(destination: Destination, target: Target) -> bool:
    return not destination.groups or target.group in destination.groups


def _wanting_notices(destinations: Sequence[Destination], target: Target) -> list[Destination]:
    return [each for each in destinations if each.notices and _hears(each, target)]


def _identify(target: Target) -> dict[str, object]:
    return {"target": target.name, "group": target.group, "url": target.shown_url}


def _describe(target: Target, item: ItemRow, feed_title: str | None) -> dict[str, object]:
    return {
        "target": target.name,
        "target_title": target.name if target.named else target.scrub(feed_title or target.name),
        "group": target.group,
        "id": item.id,
        "change": item.change,
        "title": target.scrub(item.title),
        "url": item.url and target.scrub(item.url),
        "summary": item.summary and target.scrub(item.summary),
        "published": rfc3339(item.published),
        "detected": rfc3339(item.detected),
        "delay_seconds": item.delay,
        "basis": item.basis,
    }


def _messages(
    destinations: Sequence[Destination], event: Event, at: float, data: Mapping[str, object]
) -> tuple[MessageRow, ...]:
    body = {"type": event, "timestamp": rfc3339(at), "data": data}
    payload = json.dumps(body, separators=(",", ":"))
    return tuple(
        MessageRow(each.name, _message_id(each.name, payload, at), payload, at)
        for each in destinations
    )


def _message_id(destination: str, payload: str, at: float) -> str:
    # The time is part of it, since a page may go through the same change twice.
    content = ascii((destination, at)) + payload
    return "msg_" + hashlib.blake2b(content.encode(), digest_size=16).hexdigest()

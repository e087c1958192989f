"""Decide which destinations get a message, and write it for the outbox.

A message's payload is the JSON body of a Standard Webhooks request, whatever its channel.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from itertools import product

from monitor.delivery.types import Event
from monitor.settings import Destination
from monitor.storage.rows import ItemRow, MessageRow
from monitor.target import Target
from monitor.times import DAY, rfc3339

CERTIFICATE_WARNING = 14 * DAY  # how long before a certificate expires the user is warned
_PATTERN_SECONDS = 0.1  # the limit for one search, which blocks the event loop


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
        return any(regex.search(*pair, flags, timeout=_PATTERN_SECONDS) for pair in pairs)

    lines = (summary or "").splitlines()
    if any(line.startswith("+ ") for line in lines):
        # In a diff that adds text, `exclude` ignores the removed lines. Otherwise
        # `exclude: sold out` would hide the change from "Sold out" to "In stock".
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
    covering = [each for each in destinations if _covers(each, target)]
    messages: list[MessageRow] = []
    for item in items:
        if covering and item.announced and not item.baseline:
            event = Event.UPDATED if item.change == "updated" else Event.ITEM
            texts = (item.title, item.summary)
            wanting = [each for each in covering if is_wanted(each.match, each.exclude, *texts)]
            data = _item_data(target, item, feed_title)
            messages += _messages(wanting, event, item.detected, data)
    return tuple(messages)


def messages_for_reminder(
    destinations: Sequence[Destination], target: Target, since: float, cause: str | None, at: float
) -> tuple[MessageRow, ...]:
    """Say that a health target is still down, to whoever was told that it went down."""
    wanting = [
        each
        for each in destinations
        if _covers(each, target)
        and all(is_wanted(by.match, by.exclude, "down", cause) for by in (target, each))
    ]
    data = _target_data(target) | {"since": rfc3339(since), "error": cause and target.scrub(cause)}
    return _messages(wanting, Event.STILL_DOWN, at, data)


def messages_for_notice(
    destinations: Sequence[Destination], target: Target, error: str | None, at: float
) -> tuple[MessageRow, ...]:
    """Say that a target is failing or, with no error, that it has recovered."""
    event = Event.RECOVERED if error is None else Event.FAILING
    data = _target_data(target) | {"error": error and target.scrub(error)}
    return _messages(_wanting_notices(destinations, target), event, at, data)


def messages_for_certificate(
    destinations: Sequence[Destination], target: Target, expires: float, at: float
) -> tuple[MessageRow, ...]:
    data = _target_data(target) | {"expires": rfc3339(expires)}
    return _messages(_wanting_notices(destinations, target), Event.CERTIFICATE, at, data)


def message_for_test(destination: Destination, at: float) -> MessageRow:
    return _messages([destination], Event.TEST, at, {"destination": destination.name})[0]


def _covers(destination: Destination, target: Target) -> bool:
    return not destination.groups or target.group in destination.groups


def _wanting_notices(destinations: Sequence[Destination], target: Target) -> list[Destination]:
    return [each for each in destinations if each.notices and _covers(each, target)]


def _target_data(target: Target) -> dict[str, object]:
    return {"target": target.name, "group": target.group, "url": target.shown_url}


def _item_data(target: Target, item: ItemRow, feed_title: str | None) -> dict[str, object]:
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
    # The exact time is hashed too, since a page may go through the same change twice.
    content = ascii((destination, at)) + payload
    return "msg_" + hashlib.blake2b(content.encode(), digest_size=16).hexdigest()

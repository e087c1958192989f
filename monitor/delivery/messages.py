"""Decide who hears of what, and write the message. Its body is that of Standard Webhooks."""

import hashlib
import json
from collections.abc import Mapping, Sequence

from monitor.delivery.values import Event
from monitor.settings import Destination
from monitor.storage.values import ItemRow, MessageRow
from monitor.target import Target
from monitor.times import rfc3339


def messages_for_items(
    destinations: Sequence[Destination], target: Target, items: Sequence[ItemRow]
) -> tuple[MessageRow, ...]:
    """A message for each new item and each destination of the target's group."""
    names = [each.name for each in destinations if _hears(each, target)]
    if not names:
        return ()
    return tuple(
        message
        for item in items
        if not item.baseline
        for message in _messages(names, Event.ITEM, item.detected, _describe(target, item))
    )


def messages_for_notice(
    destinations: Sequence[Destination], target: Target, error: str | None, at: float
) -> tuple[MessageRow, ...]:
    """Say that a target broke or, with no error, that it recovered."""
    names = [each.name for each in destinations if each.notices and _hears(each, target)]
    data = {
        "target": target.name,
        "group": target.group,
        "url": target.shown_url,
        "error": error and target.scrub(error),
    }
    return _messages(names, Event.RECOVERED if error is None else Event.FAILING, at, data)


def message_for_test(destination: Destination, at: float) -> MessageRow:
    return _messages([destination.name], Event.TEST, at, {"destination": destination.name})[0]


def _hears(destination: Destination, target: Target) -> bool:
    return not destination.groups or target.group in destination.groups


def _describe(target: Target, item: ItemRow) -> dict[str, object]:
    return {
        "target": target.name,
        "group": target.group,
        "id": item.id,
        "title": target.scrub(item.title),
        "url": item.url and target.scrub(item.url),
        "summary": item.summary and target.scrub(item.summary),
        "published": rfc3339(item.published),
        "detected": rfc3339(item.detected),
        "delay_seconds": item.delay,
        "basis": item.basis,
    }


def _messages(
    names: Sequence[str], event: Event, at: float, data: Mapping[str, object]
) -> tuple[MessageRow, ...]:
    body = {"type": event, "timestamp": rfc3339(at), "data": data}
    payload = json.dumps(body, separators=(",", ":"))
    return tuple(MessageRow(name, _message_id(name, payload, at), payload, at) for name in names)


def _message_id(destination: str, payload: str, at: float) -> str:
    # The time is part of it, since a page may go through the same change twice.
    content = ascii((destination, at)) + payload
    return "msg_" + hashlib.blake2b(content.encode(), digest_size=16).hexdigest()

"""Messages enter the outbox with their probe; a dispatcher sends them to webhooks and Apprise."""

from importlib import import_module
from typing import TYPE_CHECKING

from monitor.delivery.messages import (
    is_wanted,
    messages_for_certificate,
    messages_for_items,
    messages_for_notice,
    messages_for_reminder,
)
from monitor.delivery.values import DeliveryStats

__all__ = [
    "DeliveryStats",
    "Dispatcher",
    "check_destinations",
    "destination_warnings",
    "is_wanted",
    "messages_for_certificate",
    "messages_for_items",
    "messages_for_notice",
    "messages_for_reminder",
]

if TYPE_CHECKING:
    from monitor.delivery.channels import check_destinations, destination_warnings
    from monitor.delivery.dispatcher import Dispatcher
else:
    # The config loader checks secrets with `signing`, and must not pay for aiohttp and SQLAlchemy.
    _HEAVY = {
        "Dispatcher": "dispatcher",
        "check_destinations": "channels",
        "destination_warnings": "channels",
    }

    def __getattr__(name: str) -> object:
        if name not in _HEAVY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HEAVY[name]}"), name)

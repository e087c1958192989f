"""Messages enter the outbox with their probe; a dispatcher takes them to webhooks and Apprise."""

from importlib import import_module
from typing import TYPE_CHECKING

from monitor.delivery.messages import messages_for_items, messages_for_notice
from monitor.delivery.values import DeliveryStats

__all__ = [
    "DeliveryStats",
    "Dispatcher",
    "check_destinations",
    "messages_for_items",
    "messages_for_notice",
]

if TYPE_CHECKING:
    from monitor.delivery.channels import check_destinations
    from monitor.delivery.dispatcher import Dispatcher
else:
    # The config loader checks secrets with `signing`, and must not pay for aiohttp and SQLAlchemy.
    _HEAVY = {"Dispatcher": "dispatcher", "check_destinations": "channels"}

    def __getattr__(name: str) -> object:
        if name not in _HEAVY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HEAVY[name]}"), name)

"""Letters enter the outbox with their probe; a courier takes them to webhooks and Apprise."""

from monitor.delivery.channels import check_destinations
from monitor.delivery.courier import Courier
from monitor.delivery.letters import letters_for_items, letters_for_notice
from monitor.delivery.values import Stats

__all__ = ["Courier", "Stats", "check_destinations", "letters_for_items", "letters_for_notice"]

"""Notifications: from the outbox to webhooks and Apprise.

`messages` writes the messages that a probe commits to the outbox. `dispatcher` runs one `sender`
for each destination, and `retries` decides what a sender does after a failure. A sender sends
through the transport that `channels` names for it: `webhook` or `apprise`. `digest` and
`templates` turn messages into text for people.
"""

from monitor.delivery.channels import check_destinations as check_destinations  # FORWARD  # noqa
from monitor.delivery.channels import destination_warnings as destination_warnings  # FORWARD
from monitor.delivery.dispatcher import Dispatcher as Dispatcher  # FORWARD
from monitor.delivery.messages import is_wanted as is_wanted  # FORWARD
from monitor.delivery.messages import messages_for_certificate as messages_for_certificate  # FORWARD  # noqa  # fmt: skip
from monitor.delivery.messages import messages_for_items as messages_for_items  # FORWARD
from monitor.delivery.messages import messages_for_notice as messages_for_notice  # FORWARD
from monitor.delivery.messages import messages_for_reminder as messages_for_reminder  # FORWARD

"""Notifications: from the outbox to webhooks and Apprise.

`messages` writes the messages that a probe commits to the outbox. `dispatcher` runs one `sender`
for each destination, and `retries` decides what a sender does after a failure. A sender sends
through the transport that `channels` names for it: `webhook` or `apprise`. `digest` and
`templates` turn messages into text for people.
"""

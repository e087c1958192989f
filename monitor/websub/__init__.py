"""A WebSub subscriber (https://www.w3.org/TR/websub/).

`subscriber` decides which subscriptions there should be, `hubs` asks hubs for them, and `callbacks`
answers the hubs' verifications and pings.

A ping is only a hint: its content is never read, and all that it can do is ask for a probe.
So a hub that lies, repeats itself or falls silent cannot add an item, or lose one.
"""

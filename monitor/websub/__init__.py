"""A WebSub subscriber (https://www.w3.org/TR/websub/).

A ping is only a hint: its content is never read, and all that it can do is ask for a probe.
So a hub that lies, repeats itself or falls silent cannot add an item, or lose one.
"""

from monitor.websub.callbacks import PingResult, callback_routes
from monitor.websub.subscriber import Subscriber

__all__ = ["PingResult", "Subscriber", "callback_routes"]

"""The daemon's HTTP routes: metrics, health, the API, the feed and the status page."""

from monitor.web.app import create_app
from monitor.web.live import Live

__all__ = ["Live", "create_app"]

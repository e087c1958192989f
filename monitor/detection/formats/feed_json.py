# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.feeds.json_feed import is_feed, read

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.feeds.fields import Head, ParsedFeed

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.feeds.feedparser_reader import read

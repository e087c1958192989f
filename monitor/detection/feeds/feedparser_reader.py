# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.feeds.xml_feed import read_with_feedparser as read

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.feeds.xml_feed import QUICK_ENTRIES, count_entries, read

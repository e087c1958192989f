# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.feeds.lxml_reader import read

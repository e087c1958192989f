# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.lists.identity.entries import Entry, strip_tags

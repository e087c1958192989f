# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.changes.compare import Content, Reported

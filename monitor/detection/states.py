# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.changes.state import Content, ReportedState as Reported

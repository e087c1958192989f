# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.state_changes import Content, ReportedState

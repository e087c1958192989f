# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.retention import RetentionClock

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.formats.patterns import remove_relative_times as remove

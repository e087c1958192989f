# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.probe.parsing import InlineParser

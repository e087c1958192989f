# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.formats.jsontext import embedded as documents

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.types import CutOff, DetectionError, LimitExceeded

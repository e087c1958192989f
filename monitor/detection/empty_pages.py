# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.blocked.empty import check
from monitor.detection.blocked.empty import shell_note as doubt

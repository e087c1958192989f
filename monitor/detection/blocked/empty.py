# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.blocked.page_checks import check_not_empty as check, shell_note

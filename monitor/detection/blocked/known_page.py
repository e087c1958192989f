# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.blocked.page_checks import (
    check_against_known as check,
    is_watched_on_purpose,
)

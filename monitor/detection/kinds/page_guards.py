# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.detection.blocked.known_page import check
from monitor.detection.blocked.known_page import is_watched_on_purpose as is_meant

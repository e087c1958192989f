# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.probes import is_refresh_pending, read_refreshes, request_refresh

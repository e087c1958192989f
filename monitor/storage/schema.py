# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.migrate import NothingStored, migrate, require_current

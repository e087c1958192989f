# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.storage.retention import forget
from monitor.storage.target_rows import NamedRow, find_rows, read_all_names

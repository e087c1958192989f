# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.fetching.http.body import read_file

# FORWARD
# ruff: noqa
# mypy: implicit-reexport
from monitor.fetching.http.route import PERMANENT
